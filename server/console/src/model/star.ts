import type { Box, Link } from "../graph/layout";
import { type Catalog, measuresOf, type Table, type TableColumn } from "../lake/catalog";
import { isSameName, keyOf } from "../sql/quote";
import { type Model, measureViews, type Relationship, type Violation } from "./model";

export interface Card extends Box {
  table: Table;
  role: "fact" | "dimension" | "measures" | "table";
  columns: TableColumn[];
  foreignKeys: string[];
  hiddenCount: number;
}

/** These are also in diagrams.css. */
const HEADER_HEIGHT = 34;
const LINE_HEIGHT = 22;
const PADDING = 5;
const WIDTH = 232;
const MOST_LINES = 9;

function cardOf(table: Table, relationships: Relationship[]): Card {
  const key = keyOf(table);
  const foreignKeys = relationships.filter(({ from }) => keyOf(from) === key).flatMap((one) => one.fromColumns);
  const referred = relationships.filter(({ to }) => keyOf(to) === key).flatMap((one) => one.toColumns);
  const measures = measuresOf(table);
  const all = measures.length > 0 ? measures : table.columns;
  const isJoined = ({ name }: TableColumn): boolean =>
    [...foreignKeys, ...referred].some((one) => isSameName(one, name));
  const room = all.length <= MOST_LINES ? MOST_LINES : Math.max(MOST_LINES - 1 - all.filter(isJoined).length, 0);
  const others = all.filter((column) => !isJoined(column)).slice(0, room);
  const columns = all.filter((column) => isJoined(column) || others.includes(column));
  const hiddenCount = all.length - columns.length;
  const role =
    measures.length > 0 ? "measures" : referred.length > 0 ? "dimension" : foreignKeys.length > 0 ? "fact" : "table";
  const height = HEADER_HEIGHT + 2 * PADDING + (columns.length + Math.min(hiddenCount, 1)) * LINE_HEIGHT;
  return { key, width: WIDTH, height, table, role, columns, foreignKeys, hiddenCount };
}

function offsetOf(card: Card | undefined, [column = ""]: string[]): number {
  const line = card?.columns.findIndex(({ name }) => isSameName(name, column)) ?? -1;
  return line < 0 ? HEADER_HEIGHT / 2 : HEADER_HEIGHT + PADDING + (line + 0.5) * LINE_HEIGHT;
}

/**
 * Makes a star of a layout that runs from left to right: each fact's neighbours go to whichever side has less so
 * far, and what a dimension refers to goes further out on that dimension's side.
 */
function spread(cards: Map<string, Card>, outwards: Link[]): Link[] {
  const isOnLeft = new Map<string, boolean>();
  const heights = { left: 0, right: 0 };
  const isFromCentre = ({ left }: Link): boolean => cards.get(left.key)?.role !== "dimension";
  return outwards
    .toSorted((one, other) => Number(isFromCentre(other)) - Number(isFromCentre(one)))
    .map((link) => {
      const { left: inner, right: outer } = link;
      if (!isOnLeft.has(outer.key) && inner.key !== outer.key) {
        const goesLeft = isOnLeft.get(inner.key) ?? (link.look !== "dashed" && heights.left <= heights.right);
        heights[goesLeft ? "left" : "right"] += isFromCentre(link) ? (cards.get(outer.key)?.height ?? 0) : 0;
        isOnLeft.set(outer.key, goesLeft);
      }
      return isOnLeft.get(outer.key) ? { ...link, left: outer, right: inner } : link;
    });
}

export function starOf(
  lake: Catalog,
  model: Model,
  schema: string,
  violations: Violation[],
): { cards: Card[]; links: Link[] } {
  const relationships = model.relationships.filter(({ from }) => from.schema === schema);
  const views = measureViews(lake, schema);
  const reads = model.reads.filter(({ view }) => views.some((one) => keyOf(one) === keyOf(view)));
  const names = [
    ...relationships.flatMap(({ from, to }) => [from, to]),
    ...reads.map(({ source }) => source),
    ...views,
  ];
  const tables = names.flatMap((name) => lake.tables.get(keyOf(name)) ?? []);
  const cards = new Map(tables.map((table) => [keyOf(table), cardOf(table, relationships)]));

  const joins = relationships.map(({ name, from, fromColumns, to, toColumns }): Link => {
    const isBroken = violations.some((one) => one.constraint_name === name && one.table_name === from.name);
    return {
      left: { key: keyOf(from), offset: offsetOf(cards.get(keyOf(from)), fromColumns), mark: "many" },
      right: { key: keyOf(to), offset: offsetOf(cards.get(keyOf(to)), toColumns), mark: "one" },
      look: isBroken ? "broken" : undefined,
    };
  });
  // A view is tied to its facts only: the dimensions that it reads follow from their relationships.
  const isReached = ({ view, source }: Model["reads"][number]): boolean =>
    relationships.some(
      ({ from, to }) =>
        keyOf(to) === keyOf(source) &&
        keyOf(from) !== keyOf(source) &&
        reads.some((other) => keyOf(other.view) === keyOf(view) && keyOf(other.source) === keyOf(from)),
    );
  const uses = reads
    .filter((read) => !isReached(read))
    .map(
      ({ view, source }): Link => ({
        left: { key: keyOf(source), offset: HEADER_HEIGHT / 2 },
        right: { key: keyOf(view), offset: HEADER_HEIGHT / 2 },
        look: "dashed",
      }),
    );
  return { cards: [...cards.values()], links: spread(cards, [...uses, ...joins]) };
}
