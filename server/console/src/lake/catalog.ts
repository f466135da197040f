import { signal } from "@preact/signals";
import { type Problem, problemOf } from "../api/problem";
import { type Column, selectEach, type Value } from "../api/query";
import { keyOf, type Named } from "../sql/quote";

export interface TableColumn extends Column {
  isRequired: boolean;
  isKey: boolean;
  comment: string | null;
  /** The expression, if this is a measure. */
  measure: string | null;
}

export interface Table extends Named {
  /** "table", "view", "streaming table" or "materialized view". */
  kind: string;
  /** Null if it is unknown, or not the user's to know. */
  rowCount: number | null;
  comment: string | null;
  columns: TableColumn[];
}

export interface Schema {
  name: string;
  mayCreate: boolean;
  tables: Table[];
}

/** What the user may see of the lake. */
export interface Catalog {
  schemas: Schema[];
  tables: Map<string, Table>;
  defaultSchema: string | null;
}

interface Listings {
  schemas: { name: string; may_create: string; is_default: Value };
  tables: Named & { relkind: string; row_count: Value; comment: Value };
  columns: Named & { column_name: string; type: string; is_required: string; comment: Value };
  keys: Named & { column_name: string };
  measures: Named & { column_name: string; expression: Value };
  kinds: Named & { kind: string };
}

const OF_USERS = "n.nspname NOT IN ('information_schema', 'lakewire') AND left(n.nspname, 3) <> 'pg_'";
const RELATIONS = `pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n
  ON n.oid = c.relnamespace AND c.relkind IN ('r', 'v', 'm', 'p') AND ${OF_USERS}`;

const QUERIES: Record<keyof Listings, string> = {
  schemas: `SELECT n.nspname AS name, has_schema_privilege(n.oid, 'CREATE') AS may_create,
      n.nspname = current_schema() AS is_default
    FROM pg_catalog.pg_namespace n WHERE ${OF_USERS} AND has_schema_privilege(n.oid, 'USAGE') ORDER BY lower(n.nspname)`,
  tables: `SELECT n.nspname AS schema, c.relname AS name, c.relkind,
      CASE WHEN c.reltuples >= 0 THEN s.n_live_tup END AS row_count, obj_description(c.oid, 'pg_class') AS comment
    FROM ${RELATIONS} LEFT JOIN pg_catalog.pg_stat_user_tables s ON s.relid = c.oid
    WHERE has_any_column_privilege(c.oid, 'SELECT, INSERT, UPDATE') ORDER BY lower(c.relname)`,
  columns: `SELECT n.nspname AS schema, c.relname AS name, a.attname AS column_name, a.attnotnull AS is_required,
      format_type(a.atttypid, a.atttypmod) AS type, col_description(c.oid, a.attnum) AS comment
    FROM ${RELATIONS} JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND NOT a.attisdropped ORDER BY a.attnum`,
  keys: `SELECT n.nspname AS schema, c.relname AS name, a.attname AS column_name
    FROM ${RELATIONS} JOIN pg_catalog.pg_constraint k ON k.conrelid = c.oid AND k.contype = 'p'
    JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attnum = ANY (k.conkey)`,
  measures: "SELECT view_schema AS schema, view_name AS name, name AS column_name, expression FROM lakewire.measures",
  kinds: "SELECT DISTINCT schema_name AS schema, table_name AS name, table_kind AS kind FROM lakewire.lineage",
};

export const catalog = signal<Catalog | null>(null);
export const catalogError = signal<Problem | null>(null);

let latest: AbortController | null = null;

async function fetchCatalog(signal: AbortSignal): Promise<Catalog> {
  const listings = await selectEach<Listings>(QUERIES, signal);
  const schemas = new Map<string, Schema>(
    listings.schemas.map(({ name, may_create }) => [name, { name, mayCreate: may_create === "t", tables: [] }]),
  );
  const kinds = new Map(listings.kinds.map((row) => [keyOf(row), row.kind]));
  const tables = new Map<string, Table>();
  for (const { schema, name, relkind, row_count, comment } of listings.tables) {
    const kind = relkind === "v" ? "view" : (kinds.get(keyOf({ schema, name })) ?? "table");
    const rowCount = row_count === null ? null : Number(row_count);
    const table: Table = { schema, name, kind, rowCount, comment, columns: [] };
    if (schemas.get(schema)?.tables.push(table)) {
      tables.set(keyOf(table), table);
    }
  }
  const columnKey = (row: Listings["keys"]): string => keyOf(row) + row.column_name;
  const keys = new Set(listings.keys.map(columnKey));
  const measures = new Map(listings.measures.map((row) => [columnKey(row), row.expression ?? ""]));
  for (const row of listings.columns) {
    tables.get(keyOf(row))?.columns.push({
      name: row.column_name,
      type: row.type,
      isRequired: row.is_required === "t",
      isKey: keys.has(columnKey(row)),
      comment: row.comment,
      measure: measures.get(columnKey(row)) ?? null,
    });
  }
  const defaultSchema = listings.schemas.find((row) => row.is_default === "t")?.name ?? null;
  return { schemas: [...schemas.values()], tables, defaultSchema };
}

/** The old catalog stays on show until the new one has come. */
export async function reloadCatalog(): Promise<void> {
  latest?.abort();
  latest = new AbortController();
  const { signal } = latest;
  try {
    catalog.value = await fetchCatalog(signal);
    catalogError.value = null;
  } catch (error) {
    if (!signal.aborted) {
      catalogError.value = problemOf(error);
    }
  }
}

export function measuresOf(table: Table): TableColumn[] {
  return table.columns.filter((column) => column.measure !== null);
}

export function writableSchemas(): string[] {
  return catalog.value?.schemas.filter((schema) => schema.mayCreate).map((schema) => schema.name) ?? [];
}

/** Where a new table or report goes unless the user says otherwise. */
export function suggestedSchema(): string {
  const names = writableSchemas();
  return names.find((name) => name === catalog.value?.defaultSchema) ?? names[0] ?? "";
}
