import { selectEach, stampsOf, type Value } from "../api/query";
import { keyOf, type Named } from "../sql/quote";

export interface Refresh extends Named {
  started_at: string;
  ended_at: string;
  status: "succeeded" | "failed";
  kind: "full" | "incremental";
  is_scheduled: "t" | "f";
  rows_written: string;
  error: Value;
}

export interface Expectation extends Named {
  expectation: string;
  condition: string;
  action: "keep" | "drop" | "fail";
  checked_rows: string;
  failed_rows: string;
  last_failed_rows: string;
}

/** A table, view or path of files. A path's schema is "". */
export interface Step extends Named {
  key: string;
  kind: string;
  /** The keys of the steps that it reads. */
  sources: string[];
  /** Newest first. */
  refreshes: Refresh[];
  expectations: Expectation[];
}

interface Listings {
  lineage: Named & { kind: string; source_schema: Value; source_name: string; source_kind: string };
  refreshes: Refresh;
  expectations: Expectation;
}

const NAMES = "schema_name AS schema, table_name AS name";
const QUERIES: Record<keyof Listings, string> = {
  lineage: `SELECT ${NAMES}, table_kind AS kind, source_schema, source_name, source_kind FROM lakewire.lineage ORDER BY 1, 2, 5`,
  refreshes: `SELECT ${NAMES}, started_at, ended_at, status, kind, is_scheduled, rows_written, error
    FROM lakewire.refreshes ORDER BY ended_at DESC`,
  expectations: `SELECT ${NAMES}, name AS expectation, condition, action, checked_rows, failed_rows, last_failed_rows
    FROM lakewire.expectations`,
};

export function isRefreshable({ kind }: Step): boolean {
  return kind === "streaming table" || kind === "materialized view";
}

/** Text that changes when the steps do. Unlike loading them, asking for it leaves nothing in the query log. */
export async function stampOfSteps(signal: AbortSignal): Promise<string> {
  return (await stampsOf(Object.values(QUERIES), signal)).join();
}

/** The streaming tables and materialized views, and all that they read. */
export async function loadSteps(signal: AbortSignal): Promise<Step[]> {
  const { lineage, refreshes, expectations } = await selectEach<Listings>(QUERIES, signal);
  const steps = new Map<string, Step>();
  const stepOf = ({ schema, name }: Named, kind: string): Step => {
    const key = keyOf({ schema, name });
    const step = steps.get(key) ?? { key, schema, name, kind, sources: [], refreshes: [], expectations: [] };
    steps.set(key, step);
    return step;
  };
  for (const row of lineage) {
    const source = stepOf({ schema: row.source_schema ?? "", name: row.source_name }, row.source_kind);
    stepOf(row, row.kind).sources.push(source.key);
  }
  for (const refresh of refreshes) {
    steps.get(keyOf(refresh))?.refreshes.push(refresh);
  }
  for (const expectation of expectations) {
    steps.get(keyOf(expectation))?.expectations.push(expectation);
  }
  // The log behind APPLY CHANGES is not the user's table, so its readers are shown to read what it reads.
  for (const step of steps.values()) {
    const direct = step.sources.flatMap((key) =>
      steps.get(key)?.kind === "change log" ? (steps.get(key)?.sources ?? []) : key,
    );
    step.sources = [...new Set(direct)];
  }
  return withSources([...steps.values()].filter(isRefreshable), [...steps.values()]);
}

/** The given steps, and those of `all` that they read, directly or not. */
export function withSources(given: Step[], all: Step[]): Step[] {
  const byKey = new Map(all.map((step) => [step.key, step]));
  const found = new Set(given);
  for (const step of found) {
    for (const source of step.sources.flatMap((key) => byKey.get(key) ?? [])) {
      found.add(source);
    }
  }
  return [...found];
}
