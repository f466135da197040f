import { instantOf } from "../sql/types";

const LOCALE = "en-US";
const DECIMAL = new Intl.NumberFormat(LOCALE, { maximumFractionDigits: 2 });
const SMALL = new Intl.NumberFormat(LOCALE, { maximumSignificantDigits: 4 });
const COMPACT = new Intl.NumberFormat(LOCALE, { notation: "compact", maximumSignificantDigits: 6 });
const RELATIVE = new Intl.RelativeTimeFormat(LOCALE);
const MOMENT = new Intl.DateTimeFormat(LOCALE, { dateStyle: "medium", timeStyle: "medium", hourCycle: "h23" });
const PERIODS: [Intl.RelativeTimeFormatUnit, number][] = [
  ["year", 365 * 86_400],
  ["month", 30 * 86_400],
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
];

export function formatNumber(value: number): string {
  return (Math.abs(value) < 1 ? SMALL : DECIMAL).format(value);
}

export function formatCompact(value: number): string {
  return COMPACT.format(value);
}

export function counted(count: number, noun: string): string {
  return `${formatNumber(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 4);
  const amount = bytes / 1000 ** power;
  return `${amount.toFixed(power > 0 && amount < 100 ? 1 : 0)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export function formatDuration(milliseconds: number): string {
  if (milliseconds < 1000) {
    return `${Math.round(milliseconds)} ms`;
  }
  const seconds = milliseconds / 1000;
  return seconds < 60 ? `${seconds.toFixed(1)} s` : `${Math.floor(seconds / 60)} min ${Math.floor(seconds % 60)} s`;
}

/** A timestamptz in the browser's time zone. */
export function formatMoment(text: string): string {
  const instant = instantOf(text);
  return Number.isNaN(instant) ? text : MOMENT.format(instant);
}

export function formatAge(text: string): string {
  const seconds = (Date.now() - instantOf(text)) / 1000;
  const period = PERIODS.find(([, length]) => seconds >= length);
  return period ? RELATIVE.format(-Math.floor(seconds / period[1]), period[0]) : "just now";
}

export function capitalized(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export function shortened(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1)}…` : text;
}

export function clamp(value: number, least: number, most: number): number {
  return Math.max(least, Math.min(value, most));
}

export function px(length: number): string {
  return `${length}px`;
}

export const MODIFIER_KEY: string = /Mac|iPhone|iPad/.test(navigator.userAgent) ? "⌘" : "Ctrl";

/** Alphabetical, with 2 before 10. */
export const compareNames: (one: string, other: string) => number = new Intl.Collator(LOCALE, { numeric: true })
  .compare;
