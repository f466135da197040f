import { select } from "../api/query";

/** In the Spark dialect, "x" is a string, and a backslash in a string escapes. */
let isSpark = false;

export interface Named {
  schema: string;
  name: string;
}

/** Must finish before anything is quoted. */
export async function learnDialect(signal: AbortSignal): Promise<void> {
  const [row] = await select<{ dialect: string }>("SELECT current_setting('dialect') AS dialect", signal);
  isSpark = row?.dialect === "spark";
}

export function quoteName(name: string): string {
  const quote = isSpark ? "`" : '"';
  return quote + name.replaceAll(quote, quote + quote) + quote;
}

export function quoteQualified({ schema, name }: Named): string {
  return `${quoteName(schema)}.${quoteName(name)}`;
}

export function quoteText(text: string): string {
  return `'${isSpark ? text.replace(/['\\]/g, "\\$&") : text.replaceAll("'", "''")}'`;
}

/** Names are case-insensitive, quoted or not. */
export function isSameName(one: string, other: string): boolean {
  return one.toLowerCase() === other.toLowerCase();
}

/** Text that is equal for two spellings of a name, and for no two names. */
export function keyOf({ schema, name }: Named): string {
  return JSON.stringify([schema, name]).toLowerCase();
}
