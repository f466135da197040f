/** What this browser tab kept from before a reload. Storage may be switched off or full, and the page works without. */
export function recall<T>(key: string): T | null {
  try {
    return JSON.parse(sessionStorage.getItem(`lakewire.${key}`) ?? "null") as T | null;
  } catch {
    return null;
  }
}

export function remember(key: string, value: unknown): void {
  try {
    sessionStorage.setItem(`lakewire.${key}`, JSON.stringify(value));
  } catch {
    // See `recall`.
  }
}
