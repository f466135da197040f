// biome-ignore-all lint/a11y/useSemanticElements: a table cannot leave out the rows and columns that are not in view.
// biome-ignore-all lint/a11y/useFocusableInteractive: the grid keeps the focus, and names its active cell.
import { ArrowDown, ArrowUp } from "lucide-preact";
import type { JSX } from "preact";
import { useEffect, useId, useMemo, useRef, useState } from "preact/hooks";
import type { Result, Value } from "../api/query";
import { type Family, familyOf, shortType } from "../sql/types";
import { Dialog } from "../ui/Dialog";
import { followDrag } from "../ui/drag";
import { px, shortened } from "../ui/format";
import { useLatest, useSize } from "../ui/hooks";
import { clipboardText } from "./export";
import * as geometry from "./geometry";
import { type Cell, HEADER, HEADER_HEIGHT, ROW_HEIGHT, type Scroll } from "./geometry";
import { isSortable, nextOrder, type Order, sorted } from "./sort";

const MOST_CHARACTERS_IN_CELL = 300;
const ORIGIN: Cell = { row: 0, column: 0 };

function cellText(value: Value, family: Family | undefined): string {
  if (value === null) {
    return "NULL";
  }
  if (family === "boolean") {
    return String(value === "t");
  }
  return shortened(value, MOST_CHARACTERS_IN_CELL).replace(/\r\n?|\n/g, "↵");
}

function cellAt(event: Event): Cell | null {
  const data = (event.target as Element).closest<HTMLElement>("[data-row]")?.dataset;
  return data ? { row: Number(data.row), column: Number(data.column) } : null;
}

/** Draws only the cells in view, so its cost does not grow with the result. Give it a new key for other columns. */
export function Grid({ result, label }: { result: Result; label: string }): JSX.Element {
  const { columns } = result;
  const id = useId();
  const viewport = useRef<HTMLDivElement>(null);
  const size = useSize(viewport);
  const [scroll, setScroll] = useState<Scroll>({ top: 0, left: 0 });
  const [[anchor, cursor], setSelection] = useState<[Cell, Cell]>([ORIGIN, ORIGIN]);
  const [order, setOrder] = useState<Order | null>(null);
  const [resized, setResized] = useState<Record<number, number>>({});
  const [opened, setOpened] = useState<Cell | null>(null);

  const rows = useMemo(() => (order ? sorted(result.rows, columns, order) : result.rows), [result, order]);
  const families = useMemo(() => columns.map((column) => familyOf(column.type)), [columns]);
  const fitted = useMemo(() => geometry.fittedWidths(columns, result.rows), [columns, rows.length > 0, result.tag]);
  const widths = fitted.map((width, column) => resized[column] ?? width);
  const gutter = geometry.gutterWidth(rows.length);
  const edges = geometry.edgesOf(widths, gutter);
  const shownColumns = geometry.visibleColumns(scroll, size, edges);
  const last: Cell = { row: rows.length - 1, column: columns.length - 1 };
  const [from, to] = geometry.blockOf(anchor, cursor);
  // Sorting a part of the rows would pass off its largest value as the query's.
  const isWhole = result.tag !== null && !result.isTruncated;

  const selectedText = useLatest((): string => {
    const header = from.row === HEADER ? [columns.map((column) => column.name)] : [];
    const block = [...header, ...rows.slice(Math.max(from.row, 0), to.row + 1)];
    return clipboardText(block.map((row) => row.slice(from.column, to.column + 1)));
  });
  useEffect(() => {
    const onCopy = (event: ClipboardEvent): void => {
      if (document.activeElement === viewport.current) {
        event.preventDefault();
        event.clipboardData?.setData("text/plain", selectedText.current());
      }
    };
    document.addEventListener("copy", onCopy);
    return () => document.removeEventListener("copy", onCopy);
  }, []);

  const sortBy = (index: number): void => {
    const column = columns[index];
    if (isWhole && column && isSortable(column)) {
      setOrder(nextOrder(order, index));
    }
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    const target = geometry.moved(event, cursor, last, size);
    if (target) {
      setSelection([event.shiftKey ? anchor : target, target]);
      viewport.current?.scrollTo(geometry.scrollTo(target, scroll, size, edges));
    } else if (event.key === "a" && (event.ctrlKey || event.metaKey)) {
      setSelection([last, { row: HEADER, column: 0 }]);
    } else if (event.key === "Enter" && cursor.row === HEADER) {
      sortBy(cursor.column);
    } else if (event.key === "Enter" && cursor.row <= last.row) {
      setOpened(cursor);
    } else {
      return;
    }
    event.preventDefault();
  };
  const onPointer = (event: MouseEvent, isExtending: boolean): void => {
    const cell = cellAt(event);
    if (cell && event.buttons === 1) {
      setSelection([isExtending ? anchor : cell, cell]);
    }
  };
  const onClick = (event: MouseEvent): void => {
    const cell = (event.target as Element).matches(".grid-resizer") ? null : cellAt(event);
    if (cell?.row === HEADER) {
      sortBy(cell.column);
    } else if (event.detail === 2) {
      setOpened(cell);
    }
  };
  const resize = (event: PointerEvent, column: number): void =>
    followDrag(event, (right) =>
      setResized({ ...resized, [column]: Math.max((widths[column] ?? 0) + right, geometry.NARROWEST) }),
    );
  const cellProps = (row: number, column: number, classes: string): object => {
    const isCursor = row === cursor.row && column === cursor.column;
    return {
      id: `${id}-${row}-${column}`,
      class: `grid-cell ${families[column]} ${classes} ${isCursor ? "cursor" : ""}`,
      style: { left: px(edges[column] ?? 0), width: px(widths[column] ?? 0) },
      "aria-colindex": column + 1,
      "aria-selected": row >= from.row && row <= to.row && column >= from.column && column <= to.column,
      "data-row": row,
      "data-column": column,
    };
  };

  return (
    <>
      <div
        ref={viewport}
        class="grid"
        role="grid"
        tabIndex={0}
        aria-label={label}
        aria-rowcount={rows.length + 1}
        aria-colcount={columns.length}
        aria-multiselectable
        aria-readonly
        aria-activedescendant={`${id}-${Math.min(cursor.row, last.row)}-${cursor.column}`}
        onScroll={({ currentTarget }) => setScroll({ top: currentTarget.scrollTop, left: currentTarget.scrollLeft })}
        onKeyDown={onKeyDown}
        onMouseDown={(event) => onPointer(event, event.shiftKey)}
        onMouseMove={(event) => document.activeElement === viewport.current && onPointer(event, true)}
        onClick={onClick}
      >
        <div
          class="grid-sheet"
          style={{ width: px(edges.at(-1) ?? 0), height: px(HEADER_HEIGHT + rows.length * ROW_HEIGHT) }}
        >
          <div class="grid-header" role="row" aria-rowindex={1}>
            <div class="grid-gutter" aria-hidden style={{ width: px(gutter) }} />
            {shownColumns.map((column) => {
              const { name = "", type = "" } = columns[column] ?? {};
              const direction = order?.column === column ? order.direction : undefined;
              return (
                <div
                  key={column}
                  role="columnheader"
                  aria-sort={direction}
                  title={name}
                  {...cellProps(HEADER, column, "")}
                >
                  <span class="grid-name">
                    <span class="clip">{name}</span>
                    {direction && (direction === "ascending" ? <ArrowUp /> : <ArrowDown />)}
                  </span>
                  <span class="grid-type clip">{shortType(type)}</span>
                  <span class="grid-resizer" onPointerDown={(event) => resize(event, column)} />
                </div>
              );
            })}
          </div>
          {geometry.visibleRows(scroll, size, rows.length).map((row) => (
            <div
              key={row}
              class="grid-row"
              role="row"
              aria-rowindex={row + 2}
              style={{ top: px(HEADER_HEIGHT + row * ROW_HEIGHT) }}
            >
              <div class="grid-gutter" aria-hidden style={{ width: px(gutter) }}>
                {row + 1}
              </div>
              {shownColumns.map((column) => {
                const value = rows[row]?.[column] ?? null;
                return (
                  <div key={column} role="gridcell" {...cellProps(row, column, value === null ? "null" : "")}>
                    {cellText(value, families[column])}
                  </div>
                );
              })}
            </div>
          ))}
        </div>
        {rows.length === 0 && result.tag !== null && <p class="grid-empty">No rows</p>}
      </div>
      {opened && (
        <Dialog title={`${columns[opened.column]?.name}, row ${opened.row + 1}`} onClose={() => setOpened(null)}>
          <pre class="sql-text">{rows[opened.row]?.[opened.column] ?? <i>NULL</i>}</pre>
        </Dialog>
      )}
    </>
  );
}
