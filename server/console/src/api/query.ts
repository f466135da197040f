import { post } from "./client";
import { Failure, type Problem, problem } from "./problem";

export interface Column {
  name: string;
  type: string;
}

/** PostgreSQL's text form, or NULL. */
export type Value = string | null;
export type Row = Value[];
export type TransactionStatus = "idle" | "transaction" | "failed";

/** What one statement gave. `columns` is empty if it is not one that gives rows. */
export interface Result {
  columns: Column[];
  rows: Row[];
  /** Null until the statement has finished. */
  tag: string | null;
  isTruncated: boolean;
}

export interface Outcome {
  results: Result[];
  notices: Problem[];
  error: Problem | null;
  end: { status: TransactionStatus; milliseconds: number } | null;
}

export interface QueryRequest {
  sql: string;
  session?: string;
  max_rows?: number;
  read_only?: boolean;
}

interface QueryEvent {
  columns?: Column[];
  rows?: Row[];
  done?: { tag: string; truncated: boolean };
  notice?: Problem;
  error?: Problem;
  end?: Outcome["end"];
}

export function emptyOutcome(): Outcome {
  return { results: [], notices: [], error: null, end: null };
}

async function* linesOf(response: Response): AsyncGenerator<string[]> {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader?.read(); chunk?.value !== undefined; chunk = await reader?.read()) {
    const lines = chunk.value.split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop() ?? "";
    yield lines.filter((line) => line !== "");
  }
}

/** A result is replaced when it changes, so that views notice. Its rows only grow, and are not copied. */
function withEvent(outcome: Outcome, event: QueryEvent): Outcome {
  if (event.notice) {
    return { ...outcome, notices: [...outcome.notices, event.notice] };
  }
  if (!(event.columns || event.rows || event.done)) {
    return { ...outcome, error: event.error ?? outcome.error, end: event.end ?? outcome.end };
  }
  const results = [...outcome.results];
  const open = results.at(-1)?.tag === null ? results.pop() : undefined;
  const rows = open?.rows ?? [];
  for (const row of event.rows ?? []) {
    rows.push(row);
  }
  const columns = event.columns ?? open?.columns ?? [];
  results.push({ columns, rows, tag: event.done?.tag ?? null, isTruncated: event.done?.truncated ?? false });
  return { ...outcome, results };
}

/** Runs SQL. An error in the SQL is part of the outcome; a request that is refused throws. */
export async function stream(
  request: QueryRequest,
  options: { signal?: AbortSignal; mayRepeat?: boolean; onProgress?: (outcome: Outcome) => void } = {},
): Promise<Outcome> {
  const response = await post("api/query", request, options.signal, options.mayRepeat);
  let outcome = emptyOutcome();
  try {
    for await (const lines of linesOf(response)) {
      outcome = lines.map((line) => JSON.parse(line) as QueryEvent).reduce(withEvent, outcome);
      options.onProgress?.(outcome);
    }
  } catch {
    // Told below, as a stream without its end.
    options.signal?.throwIfAborted();
  }
  if (outcome.end === null && outcome.error === null) {
    const hint = "The statement may or may not have finished. Check before you repeat a change.";
    return { ...outcome, error: problem("lost the connection to the server", hint) };
  }
  return outcome;
}

async function resultsOf(request: QueryRequest, signal?: AbortSignal): Promise<Result[]> {
  const { results, error } = await stream(request, { signal });
  if (error) {
    throw new Failure(error);
  }
  return results;
}

/** Runs one statement in a session of its own, and throws its error. */
export async function query(request: QueryRequest, signal?: AbortSignal): Promise<Result> {
  const result = (await resultsOf(request, signal)).at(-1);
  if (result === undefined) {
    throw new Failure(problem("there is no statement to run"));
  }
  return result;
}

/** Rows as objects, by column name. The caller's type says which columns may be NULL. */
export function recordsOf<T>({ columns, rows }: Result): T[] {
  return rows.map((row) => Object.fromEntries(columns.map(({ name }, index) => [name, row[index]])) as T);
}

export async function select<T>(sql: string, signal?: AbortSignal): Promise<T[]> {
  return recordsOf<T>(await query({ sql }, signal));
}

/** Runs several queries in one request, so that they take one session. */
export async function selectEach<T extends object>(
  queries: Record<keyof T, string>,
  signal?: AbortSignal,
): Promise<{ [Name in keyof T]: T[Name][] }> {
  const names = Object.keys(queries);
  const results = await resultsOf({ sql: Object.values(queries).join(";\n") }, signal);
  return Object.fromEntries(results.map((result, index) => [names[index], recordsOf(result)]));
}

export async function cancel(session: string): Promise<void> {
  await post("api/cancel", { session });
}

/** For each query, text that changes when anything that it reads does. */
export async function stampsOf(queries: string[], signal: AbortSignal): Promise<string[]> {
  const response = await post("api/stamps", { queries }, signal);
  return ((await response.json()) as { stamps: string[] }).stamps;
}
