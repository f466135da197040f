import type { Result } from "../api/query";
import { type Family, familyOf } from "../sql/types";

export const CHART_TYPES = ["bar", "line", "pie", "number"] as const;
export const COMBINATIONS = ["sum", "average", "minimum", "maximum"] as const;
export const MOST_SERIES = 10;

/** How a result is drawn. Reports store it, so it names columns and does not number them. */
export interface ChartSpec {
  type: (typeof CHART_TYPES)[number];
  x: string | null;
  /** With none, rows are counted. */
  values: string[];
  /** The column whose values each get a colour. */
  series: string | null;
  /** What becomes of several rows for one point. */
  combine: (typeof COMBINATIONS)[number];
  stacked: boolean;
}

export interface Field {
  /** Unique in its result, where column names need not be. */
  name: string;
  index: number;
  family: Family;
}

const PERIOD = /(^|_)(year|quarter|month|week|day|hour)$/i;
const IDENTIFIER = /(^|_)(id|key|number|code|version)$|(^|_)(year|quarter|month|week|day|hour)$/i;
const SAMPLED_ROWS = 2000;
const MOST_BARS_AT_FIRST = 24;
const MOST_VALUES_AT_FIRST = 4;
/** Values that differ in size by more than this cannot share an axis. */
export const WIDEST_RATIO = 10;

export function fieldsOf({ columns }: Result): Field[] {
  const taken = new Set<string>();
  return columns.map((column, index) => {
    let name = column.name;
    for (let count = 2; taken.has(name); count++) {
      name = `${column.name} (${count})`;
    }
    taken.add(name);
    return { name, index, family: familyOf(column.type) };
  });
}

/** The columns that a chart needs and a result lacks. */
export function missingFields(spec: ChartSpec, result: Result): string[] {
  const fields = fieldsOf(result);
  const lacks = (name: string, family?: Family): boolean =>
    !fields.some((field) => field.name === name && (family ?? field.family) === field.family);
  return [
    ...[spec.x, spec.series].filter((name): name is string => name !== null && lacks(name)),
    ...spec.values.filter((name) => lacks(name, "number")),
  ];
}

/** Splits columns into those to group by and those to draw. */
function rolesOf(result: Result): [groups: Field[], values: Field[]] {
  const fields = fieldsOf(result);
  const isValue = ({ name, family }: Field): boolean => family === "number" && !IDENTIFIER.test(name);
  const values = fields.filter(isValue);
  if (values.length === fields.length && values.length > 1 && result.rows.length > 1) {
    return [values.slice(0, 1), values.slice(1)];
  }
  return [fields.filter((field) => !isValue(field)), values];
}

/** The chart that most people would draw first.  */
function suggestSpec(result: Result): ChartSpec {
  const sample = result.rows.slice(0, SAMPLED_ROWS);
  const distinct = ({ index }: Field): number => new Set(sample.map((row) => row[index])).size;
  const sizeOf = ({ index }: Field): number => Math.max(0, ...sample.map((row) => Math.abs(Number(row[index])) || 0));
  const [groups, values] = rolesOf(result);
  const periods = groups.filter(({ name }) => PERIOD.test(name)).sort((one, other) => distinct(other) - distinct(one));
  const x =
    groups.find(({ family }) => family === "instant") ??
    periods[0] ??
    groups.find(({ family }) => family === "text") ??
    groups[0];
  const common = { combine: "sum", stacked: false } as const;
  if (x === undefined) {
    return { type: "number", x: null, values: values.map(({ name }) => name), series: null, ...common };
  }
  const repeats = distinct(x) < sample.length;
  const series = groups.find(
    (field) => repeats && field !== x && distinct(field) > 1 && distinct(field) <= MOST_SERIES,
  );
  const firstSize = values[0] ? sizeOf(values[0]) : 0;
  const alike = values.filter(
    (field) => Math.max(sizeOf(field), firstSize) <= WIDEST_RATIO * Math.min(sizeOf(field), firstSize),
  );
  const isLine = x.family === "instant" ? distinct(x) > 2 : x.family === "number" && distinct(x) > MOST_BARS_AT_FIRST;
  return {
    type: isLine ? "line" : "bar",
    x: x.name,
    values: alike.slice(0, series ? 1 : MOST_VALUES_AT_FIRST).map(({ name }) => name),
    series: series?.name ?? null,
    ...common,
  };
}

/** The user's chart for as long as it fits the result. */
export function specFor(result: Result, chosen: ChartSpec | null): ChartSpec {
  return chosen && missingFields(chosen, result).length === 0 ? chosen : suggestSpec(result);
}

/** Such as "revenue by year and category". */
export function describeSpec({ type, x, values, series }: ChartSpec): string {
  const what = (type === "pie" ? values[0] : values.join(", ")) || "rows";
  if (type === "number" || x === null) {
    return what;
  }
  return `${what} by ${x}${series !== null && type !== "pie" ? ` and ${series}` : ""}`;
}
