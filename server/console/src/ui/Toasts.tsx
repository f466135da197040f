import { signal } from "@preact/signals";
import { CircleCheck, X } from "lucide-preact";
import type { JSX } from "preact";
import { Button } from "./controls";

interface Toast {
  text: string;
  link?: { text: string; href: string };
}

const SHOWN_MILLISECONDS = 8000;
const toasts = signal<Toast[]>([]);

function dismiss(toast: Toast): void {
  toasts.value = toasts.value.filter((other) => other !== toast);
}

/** Tells of a success. Errors stay where they happened. */
export function announce(text: string, link?: Toast["link"]): void {
  const toast = { text, link };
  toasts.value = [...toasts.value.slice(-2), toast];
  setTimeout(() => dismiss(toast), SHOWN_MILLISECONDS);
}

export function Toasts(): JSX.Element {
  return (
    <div class="toasts" aria-live="polite">
      {toasts.value.map((toast) => (
        <div key={toast} class="toast">
          <CircleCheck />
          <span>{toast.text}</span>
          {toast.link && (
            <a href={toast.link.href} onClick={() => dismiss(toast)}>
              {toast.link.text}
            </a>
          )}
          <Button icon={X} label="Dismiss" look="quiet" onClick={() => dismiss(toast)} />
        </div>
      ))}
    </div>
  );
}
