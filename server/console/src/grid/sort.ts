import type { Column, Row } from "../api/query";
import { familyOf, instantOf } from "../sql/types";

export interface Order {
  column: number;
  direction: "ascending" | "descending";
}

/** The text forms of other types, such as intervals and arrays, do not show their order. */
export function isSortable(column: Column): boolean {
  return familyOf(column.type) !== "other";
}

function compare<T>(one: T, other: T): number {
  return Number(one > other) - Number(one < other);
}

/** A value's place, as near as a double can give it. */
function rankOf(text: string, isNumber: boolean): number {
  const rank = isNumber ? Number(text) : instantOf(text);
  if (!Number.isNaN(rank)) {
    return rank;
  }
  return text === "-infinity" || text.endsWith(" BC") ? Number.NEGATIVE_INFINITY : Number.POSITIVE_INFINITY;
}

/** Orders two long numbers that round to the same double. */
function compareDigits(one: string, other: string): number {
  const wholeDigits = (text: string): number => `${text}.`.indexOf(".");
  return (wholeDigits(one) - wholeDigits(other) || compare(one, other)) * (one.startsWith("-") ? -1 : 1);
}

/** As in PostgreSQL, NULL counts as the largest value. */
export function sorted(rows: Row[], columns: Column[], order: Order): Row[] {
  const family = familyOf(columns[order.column]?.type ?? "");
  const isRanked = family === "number" || family === "instant";
  const keyed = rows.map((row) => {
    const text = row[order.column] ?? null;
    return { row, text, rank: isRanked && text !== null ? rankOf(text, family === "number") : 0 };
  });
  const compareTexts = family === "number" ? compareDigits : compare<string>;
  const sign = order.direction === "ascending" ? 1 : -1;
  keyed.sort((one, other) => {
    if (one.text === null || other.text === null) {
      return sign * compare(one.text === null, other.text === null);
    }
    return sign * (compare(one.rank, other.rank) || compareTexts(one.text, other.text));
  });
  return keyed.map(({ row }) => row);
}

/** Ascending, then descending, then as the query gave them. */
export function nextOrder(order: Order | null, column: number): Order | null {
  if (order?.column !== column) {
    return { column, direction: "ascending" };
  }
  return order.direction === "ascending" ? { column, direction: "descending" } : null;
}
