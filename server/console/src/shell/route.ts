import { signal } from "@preact/signals";
import type { Named } from "../sql/quote";

function parse(hash: string): string[] {
  try {
    return hash.split("/").slice(1).filter(Boolean).map(decodeURIComponent);
  } catch {
    return [];
  }
}

/** The parts of the address after `#/`. They name things to show, and never hold SQL: a link must not run anything. */
export const route = signal<string[]>(parse(location.hash));

addEventListener("hashchange", () => {
  route.value = parse(location.hash);
});

export function hrefOf(...parts: string[]): string {
  return `#/${parts.map(encodeURIComponent).join("/")}`;
}

export function go(...parts: string[]): void {
  location.hash = hrefOf(...parts);
}

export function tableHref({ schema, name }: Named): string {
  return hrefOf("explorer", "tables", schema, name);
}
