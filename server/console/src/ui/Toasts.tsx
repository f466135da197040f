import { signal } from "@preact/signals";
import { CircleCheck, X } from "lucide-preact";
import type { JSX } from "preact";
import { Button } from "./controls";

interface Toast {
  text: string;
  link?: { text: string; href: string };
}

const SHOWN_MILLISECONDS = 8000;
const shown = signal<Toast | null>(null);

function dismiss(toast: Toast): void {
  if (shown.value === toast) {
    shown.value = null;
  }
}

/** Tells of a success. Errors stay where they happened. */
export function announce(text: string, link?: Toast["link"]): void {
  const toast = { text, link };
  shown.value = toast;
  setTimeout(() => dismiss(toast), SHOWN_MILLISECONDS);
}

export function Toasts(): JSX.Element {
  const toast = shown.value;
  return (
    <div class="toasts" aria-live="polite">
      {toast && (
        <div class="toast">
          <CircleCheck />
          <span>{toast.text}</span>
          {toast.link && (
            <a href={toast.link.href} onClick={() => dismiss(toast)}>
              {toast.link.text}
            </a>
          )}
          <Button icon={X} label="Dismiss" look="quiet" onClick={() => dismiss(toast)} />
        </div>
      )}
    </div>
  );
}
