import { CHART_TYPES, type ChartSpec, COMBINATIONS } from "../chart/spec";

export interface Tile {
  title: string;
  sql: string;
  chart: ChartSpec;
  /** Whether it takes a whole row. */
  wide: boolean;
}

const VERSION = 1;

function check(condition: boolean): asserts condition {
  if (!condition) {
    throw new Error("the console cannot read this report's definition");
  }
}

function objectOf(value: unknown): Record<string, unknown> {
  check(typeof value === "object" && value !== null);
  return value as Record<string, unknown>;
}

function textOf(value: unknown): string {
  check(typeof value === "string");
  return value;
}

function choiceOf<T>(value: unknown, choices: readonly T[]): T {
  check(choices.includes(value as T));
  return value as T;
}

function chartOf(value: unknown): ChartSpec {
  const { type, x = null, values = [], series = null, combine = "sum", stacked } = objectOf(value);
  check(Array.isArray(values));
  return {
    type: choiceOf(type, CHART_TYPES),
    x: x === null ? null : textOf(x),
    values: values.map(textOf),
    series: series === null ? null : textOf(series),
    combine: choiceOf(combine, COMBINATIONS),
    stacked: stacked === true,
  };
}

/** Anyone who may create a report can store any JSON, so nothing about it is taken on trust. */
export function tilesOf(definition: string): Tile[] {
  const { version = VERSION, tiles } = objectOf(JSON.parse(definition));
  check(version === VERSION && Array.isArray(tiles));
  return tiles.map(objectOf).map(({ title, sql, chart, wide }) => ({
    title: textOf(title),
    sql: textOf(sql),
    chart: chartOf(chart),
    wide: wide === true,
  }));
}

export function definitionOf(tiles: Tile[]): string {
  return JSON.stringify({ version: VERSION, tiles });
}
