import { login } from "../api/client";
import { Failure, problem } from "../api/problem";
import { query, type Result, select } from "../api/query";
import { hrefOf } from "../shell/route";
import { keyOf, type Named, quoteQualified, quoteText } from "../sql/quote";
import { definitionOf, type Tile } from "./definition";

export interface Report extends Named {
  owner: string;
  definition: string;
  mayChange: boolean;
}

const MOST_CHARTED_ROWS = 100_000;

export const REPORTS_QUERY = `SELECT schema_name AS schema, name, owner, definition,
    pg_has_role(owner, 'USAGE') AS is_owner
  FROM lakewire.reports ORDER BY lower(schema_name), lower(name)`;

export async function listReports(signal?: AbortSignal): Promise<Report[]> {
  const rows = await select<Omit<Report, "mayChange"> & { is_owner: string }>(REPORTS_QUERY, signal);
  return rows.map(({ is_owner, ...report }) => ({ ...report, mayChange: is_owner === "t" && !login.value?.read_only }));
}

export function reportHref({ schema, name }: Named): string {
  return hrefOf("reports", schema, name);
}

export async function createReport(name: Named, tiles: Tile[]): Promise<void> {
  await query({ sql: `CREATE REPORT ${quoteQualified(name)} AS ${quoteText(definitionOf(tiles))}` });
}

/** Refuses to write over a change that the user has not seen. */
export async function replaceReport(seen: Report, tiles: Tile[]): Promise<Report> {
  const stored = (await listReports()).find((report) => keyOf(report) === keyOf(seen));
  if (stored?.definition !== seen.definition) {
    throw new Failure(
      problem("the report was changed elsewhere in the meantime", "Look at it again, then repeat your change."),
    );
  }
  const definition = definitionOf(tiles);
  await query({ sql: `CREATE OR REPLACE REPORT ${quoteQualified(seen)} AS ${quoteText(definition)}` });
  return { ...seen, definition };
}

export async function dropReport(name: Named): Promise<void> {
  await query({ sql: `DROP REPORT ${quoteQualified(name)}` });
}

/** A chart's SQL may be another user's, and runs with the viewer's rights. So it may only read. */
export function chartData(sql: string, signal: AbortSignal): Promise<Result> {
  return query({ sql, read_only: true, max_rows: MOST_CHARTED_ROWS }, signal);
}
