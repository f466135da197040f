import { signal } from "@preact/signals";

type Theme = "light" | "dark";

const KEY = "lakewire.theme";
const prefersDark = matchMedia("(prefers-color-scheme: dark)");

export const theme = signal<Theme>("light");

function systemTheme(): Theme {
  return prefersDark.matches ? "dark" : "light";
}

function show(shown: Theme): void {
  // First, because charts read the colours when the signal changes.
  document.documentElement.dataset.theme = shown;
  theme.value = shown;
}

function showPreferred(): void {
  let stored: string | null = null;
  try {
    stored = localStorage.getItem(KEY);
  } catch {
    // Storage is switched off.
  }
  show(stored === "light" || stored === "dark" ? stored : systemTheme());
}

export function followTheme(): void {
  showPreferred();
  prefersDark.addEventListener("change", showPreferred);
}

/** Switching back to the system's theme follows the system again. */
export function switchTheme(): void {
  show(theme.value === "dark" ? "light" : "dark");
  localStorage.setItem(KEY, theme.value === systemTheme() ? "system" : theme.value);
}
