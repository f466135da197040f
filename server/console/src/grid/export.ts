import type { Result, Row, Value } from "../api/query";

/** What makes a spreadsheet take a cell as a formula, also in full-width form or after blanks. */
const FORMULA = /^(\s*[=+\-@＝＋－＠]|[\t\r\n])/;
const NEGATIVE_NUMBER = /^-\d+(\.\d+)?(e[+-]?\d+)?$/i;
const QUOTED_IN_CSV = /^$|[",;\t\r\n]/;
const QUOTED_IN_CLIPBOARD = /^"|[\t\r\n]/;
const BYTE_ORDER_MARK = "\uFEFF";

function field(value: Value, needsQuotes: RegExp): string {
  if (value === null) {
    return "";
  }
  const text = FORMULA.test(value) && !NEGATIVE_NUMBER.test(value) ? `'${value}` : value;
  return needsQuotes.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** Cells as a spreadsheet pastes them. */
export function clipboardText(rows: Row[]): string {
  return rows.map((row) => row.map((value) => field(value, QUOTED_IN_CLIPBOARD)).join("\t")).join("\n");
}

export function downloadCsv({ columns, rows, isTruncated }: Result, name: string): void {
  const lines = [columns.map((column) => column.name), ...rows].map(
    (row) => `${row.map((value) => field(value, QUOTED_IN_CSV)).join(",")}\r\n`,
  );
  const link = document.createElement("a");
  // Without the mark, Excel does not read the file as UTF-8.
  link.href = URL.createObjectURL(new Blob([BYTE_ORDER_MARK, lines.join("")], { type: "text/csv;charset=utf-8" }));
  link.download = `${name.replace(/[^\p{L}\p{N}_-]+/gu, "_")}${isTruncated ? `_first_${rows.length}_rows` : ""}.csv`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
