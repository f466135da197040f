import type { Result, Row, Value } from "../api/query";
import { instantOf } from "../sql/types";
import { compareNames, counted, formatNumber } from "../ui/format";
import { type ChartSpec, type Field, fieldsOf, MOST_SERIES, WIDEST_RATIO } from "./spec";

export interface Series {
  name: string;
  values: (number | null)[];
  /** Whether it is so much smaller than another value that it needs an axis of its own. */
  isApart?: boolean;
}

/** A result as points, before it is drawn. */
export interface Plot {
  labels: string[];
  /** Each label's place on a continuous axis, if the chart has one. */
  positions: number[] | null;
  series: Series[];
  /** What was combined or left out. A chart must never do either silently. */
  notes: string[];
  /** Whether the last slice of a pie stands for all the smallest. */
  hasRest?: boolean;
}

interface Group {
  value: Value;
  rows: Row[];
}

const MOST_BARS = 100;
const MOST_LINE_LABELS = 5000;
const MOST_SLICES = 10;

const COMBINE: Record<ChartSpec["combine"], (numbers: number[]) => number> = {
  sum: (numbers) => numbers.reduce((one, other) => one + other),
  average: (numbers) => COMBINE.sum(numbers) / numbers.length,
  minimum: (numbers) => numbers.reduce((one, other) => Math.min(one, other)),
  maximum: (numbers) => numbers.reduce((one, other) => Math.max(one, other)),
};

function groupsOf(rows: Row[], field: Field | undefined): Group[] {
  const groups = new Map<Value, Group>();
  for (const row of rows) {
    const value = field ? (row[field.index] ?? null) : "";
    const group = groups.get(value) ?? { value, rows: [] };
    group.rows.push(row);
    groups.set(value, group);
  }
  return [...groups.values()];
}

function labelOf(value: Value, field: Field | undefined): string {
  if (value === null) {
    return "NULL";
  }
  return field?.family === "boolean" ? String(value === "t") : value;
}

function labelsOf(groups: Group[], x: Field | undefined): string[] {
  const labels = groups.map(({ value }) => labelOf(value, x));
  const midnight = / 00:00:00([+-][\d:]+)?$/;
  const areDays = x?.family === "instant" && labels.every((label) => midnight.test(label));
  return areDays ? labels.map((label) => label.replace(midnight, "")) : labels;
}

function positionOf(value: Value, x: Field): number {
  if (value === null) {
    return Number.NaN;
  }
  return x.family === "instant" ? instantOf(value) : Number(value);
}

/** NULL is no point. Nor are NaN and infinity, which make a sum the same. */
function pointOf(rows: Row[], field: Field | undefined, spec: ChartSpec): number | null {
  if (field === undefined) {
    return rows.length;
  }
  const numbers = rows.flatMap((row) => row[field.index] ?? []).map(Number);
  const value = numbers.length > 0 ? COMBINE[spec.combine](numbers) : Number.NaN;
  return Number.isFinite(value) ? value : null;
}

/** Numbers and dates run from left to right, unless the query ranks its bars by their size. */
function arranged(groups: Group[], x: Field, first: Field | undefined, spec: ChartSpec, notes: string[]): Group[] {
  const sizes = spec.type === "line" ? [] : groups.map(({ rows }) => pointOf(rows, first, spec) ?? 0);
  const isRanking =
    x.family === "number" && sizes.length > 3 && sizes.every((size, at) => size < (sizes[at - 1] ?? Infinity));
  if (isRanking) {
    return groups;
  }
  const placed = groups.map((group) => ({ group, position: positionOf(group.value, x) }));
  const unplaced = placed.filter(({ position }) => !Number.isFinite(position)).map(({ group }) => group);
  const inOrder = placed
    .filter(({ position }) => Number.isFinite(position))
    .sort((one, other) => one.position - other.position)
    .map(({ group }) => group);
  if (spec.type === "line" && unplaced.length > 0) {
    const count = unplaced.reduce((total, { rows }) => total + rows.length, 0);
    notes.push(`Leaves out ${counted(count, "row")} whose ${x.name} is NULL or out of range.`);
    return inOrder;
  }
  return [...inOrder, ...unplaced];
}

function limited<T>(items: T[], most: number, noun: string, notes: string[]): T[] {
  if (items.length > most) {
    notes.push(`Shows the first ${formatNumber(most)} of ${formatNumber(items.length)} ${noun}.`);
  }
  return items.slice(0, most);
}

function withAxes(series: (Series & { field: Field | undefined })[]): Series[] {
  const sizeOf = (some: Series[]): number =>
    some.flatMap(({ values }) => values).reduce<number>((most, value) => Math.max(most, Math.abs(value ?? 0)), 0);
  const largest = sizeOf(series);
  return series.map(({ name, values, field }) => {
    const size = sizeOf(series.filter((other) => other.field === field));
    return { name, values, isApart: size > 0 && size * WIDEST_RATIO < largest };
  });
}

function asPie({ labels, series, notes }: Plot): Plot {
  const { name = "", values = [] } = series[0] ?? {};
  const all = labels.map((label, index) => ({ label, value: values[index] ?? 0 }));
  const negatives = all.filter(({ value }) => value < 0).length;
  if (negatives > 0) {
    notes.push(`Leaves out ${counted(negatives, "negative value")}.`);
  }
  const slices = all.filter(({ value }) => value > 0).sort((one, other) => other.value - one.value);
  const hasRest = slices.length > MOST_SLICES;
  if (hasRest) {
    const rest = slices.splice(MOST_SLICES - 1);
    slices.push({ label: counted(rest.length, "other"), value: COMBINE.sum(rest.map(({ value }) => value)) });
  }
  const sizes = slices.map(({ value }) => value);
  return {
    labels: slices.map(({ label }) => label),
    positions: null,
    series: [{ name, values: sizes }],
    notes,
    hasRest,
  };
}

export function plotOf(result: Result, spec: ChartSpec): Plot {
  const notes = result.isTruncated ? [`Drawn from only the first ${counted(result.rows.length, "row")}.`] : [];
  const fields = fieldsOf(result);
  const find = (name: string | null): Field | undefined => fields.find((field) => field.name === name);
  const hasAxes = spec.type === "bar" || spec.type === "line";
  const x = spec.type === "number" ? undefined : find(spec.x);
  const split = hasAxes ? find(spec.series) : undefined;
  const chosen = spec.type === "pie" ? spec.values.slice(0, 1) : spec.values;
  const values = chosen.length > 0 ? chosen.map(find) : [undefined];

  let groups = groupsOf(result.rows, x);
  const isOrdered = hasAxes && (x?.family === "instant" || x?.family === "number");
  const isContinuous = isOrdered && spec.type === "line";
  if (isOrdered) {
    groups = arranged(groups, x, values[0], spec, notes);
  }
  if (hasAxes && !isContinuous) {
    groups = limited(groups, spec.type === "bar" ? MOST_BARS : MOST_LINE_LABELS, `values of ${x?.name}`, notes);
  }

  // In the order of their names, so that each keeps its colour when the rows come in another order.
  const wanted = groupsOf(result.rows, split)
    .sort((one, other) => compareNames(one.value ?? "", other.value ?? ""))
    .flatMap(({ value }) => values.map((field) => ({ value, field })));
  let isCombined = false;
  const series = limited(wanted, MOST_SERIES, "series", notes).map(({ value, field }) => {
    const names = [split && labelOf(value, split), split && values.length === 1 ? undefined : (field?.name ?? "rows")];
    const points = groups.map((group) => {
      const rows = split ? group.rows.filter((row) => row[split.index] === value) : group.rows;
      isCombined ||= field !== undefined && rows.length > 1;
      return pointOf(rows, field, spec);
    });
    return { name: names.filter((name) => name !== undefined).join(" · "), values: points, field };
  });
  if (isCombined) {
    const keys = [x, split].flatMap((field) => field?.name ?? []).join(" and ");
    notes.push(`Shows the ${spec.combine} of ${keys ? `rows with the same ${keys}` : "all rows"}.`);
  }

  const positions = isContinuous ? groups.map(({ value }) => positionOf(value, x)) : null;
  const plot = {
    labels: labelsOf(groups, x),
    positions,
    series: hasAxes && !(spec.type === "bar" && spec.stacked) ? withAxes(series) : series,
    notes,
  };
  return spec.type === "pie" ? asPie(plot) : plot;
}
