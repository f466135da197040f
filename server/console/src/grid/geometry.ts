import type { Column, Row } from "../api/query";
import { shortType } from "../sql/types";
import { clamp } from "../ui/format";
import type { Size } from "../ui/hooks";

/** These two are also in grid.css. */
export const ROW_HEIGHT = 28;
export const HEADER_HEIGHT = 44;
export const NARROWEST = 72;
/** The row of the column names. */
export const HEADER = -1;

const WIDEST_AT_FIRST = 380;
const CHARACTER_WIDTH = 7.6;
const PADDING = 26;
const SORT_ICON = 16;
const SAMPLED_ROWS = 100;
const SPARE_ROWS = 8;

export interface Cell {
  row: number;
  column: number;
}

export interface Scroll {
  top: number;
  left: number;
}

export function gutterWidth(rowCount: number): number {
  return Math.ceil(Math.max(String(rowCount).length, 2) * CHARACTER_WIDTH) + PADDING;
}

export function fittedWidths(columns: Column[], rows: Row[]): number[] {
  const sample = [...rows.slice(0, SAMPLED_ROWS), ...rows.slice(-SAMPLED_ROWS)];
  return columns.map(({ name, type }, index) => {
    const longest = Math.max(shortType(type).length, ...sample.map((row) => row[index]?.length ?? 4));
    const width = Math.max(longest * CHARACTER_WIDTH, name.length * CHARACTER_WIDTH + SORT_ICON) + PADDING;
    return clamp(Math.ceil(width), NARROWEST, WIDEST_AT_FIRST);
  });
}

/** Where each column starts, and then where the last one ends. */
export function edgesOf(widths: number[], gutter: number): number[] {
  let edge = gutter;
  return [gutter, ...widths.map((width) => (edge += width))];
}

function range(from: number, to: number): number[] {
  return Array.from({ length: Math.max(to - from, 0) }, (_, index) => from + index);
}

export function visibleRows(scroll: Scroll, size: Size, rowCount: number): number[] {
  const first = Math.floor(scroll.top / ROW_HEIGHT);
  const end = first + Math.ceil(size.height / ROW_HEIGHT);
  return range(Math.max(first - SPARE_ROWS, 0), Math.min(end + SPARE_ROWS, rowCount));
}

export function visibleColumns(scroll: Scroll, size: Size, edges: number[]): number[] {
  const first = edges.findLastIndex((edge) => edge <= scroll.left);
  const last = edges.findLastIndex((edge) => edge <= scroll.left + size.width);
  return range(Math.max(first - 1, 0), Math.min(last + 2, edges.length - 1));
}

/** The least scrolling that brings a cell into view, clear of the header and the row numbers. */
export function scrollTo(cell: Cell, scroll: Scroll, size: Size, edges: number[]): Scroll {
  const [gutter = 0, left = 0, right = 0] = [edges[0], edges[cell.column], edges[cell.column + 1]];
  const top = cell.row * ROW_HEIGHT;
  return {
    top: Math.min(Math.max(scroll.top, top + ROW_HEIGHT + HEADER_HEIGHT - size.height), top),
    left: Math.min(Math.max(scroll.left, right - size.width), left - gutter),
  };
}

/** Where a key takes the cursor, or null if it is not one that moves it. */
export function moved(event: KeyboardEvent, { row, column }: Cell, last: Cell, size: Size): Cell | null {
  const isFar = event.ctrlKey || event.metaKey;
  const page = Math.max(Math.floor((size.height - HEADER_HEIGHT) / ROW_HEIGHT) - 1, 1);
  const targets: Record<string, [number, number]> = {
    ArrowUp: [isFar ? 0 : row - 1, column],
    ArrowDown: [isFar ? last.row : row + 1, column],
    ArrowLeft: [row, isFar ? 0 : column - 1],
    ArrowRight: [row, isFar ? last.column : column + 1],
    PageUp: [Math.max(row - page, 0), column],
    PageDown: [row + page, column],
    Home: [isFar ? 0 : row, 0],
    End: [isFar ? last.row : row, last.column],
  };
  const target = event.altKey ? undefined : targets[event.key];
  return target ? { row: clamp(target[0], HEADER, last.row), column: clamp(target[1], 0, last.column) } : null;
}

/** The corners of the block between two cells. */
export function blockOf(one: Cell, other: Cell): [Cell, Cell] {
  return [
    { row: Math.min(one.row, other.row), column: Math.min(one.column, other.column) },
    { row: Math.max(one.row, other.row), column: Math.max(one.column, other.column) },
  ];
}
