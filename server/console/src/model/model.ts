import { selectEach } from "../api/query";
import { type Catalog, measuresOf, type Table } from "../lake/catalog";
import { keyOf, type Named, quoteName, quoteQualified } from "../sql/quote";

export interface Relationship {
  name: string;
  from: Named;
  fromColumns: string[];
  to: Named;
  toColumns: string[];
}

export interface Model {
  relationships: Relationship[];
  reads: { view: Named; source: Named }[];
}

/** A key or relationship that the data breaks. */
export interface Violation {
  schema_name: string;
  table_name: string;
  constraint_name: string;
  kind: string;
  columns: string | null;
  violations: string;
}

interface Listings {
  relationships: Record<"name" | `${"from" | "to"}_${"schema" | "table" | "columns"}`, string>;
  reads: Record<"schema_name" | "table_name" | "source_schema" | "source_name", string>;
}

export async function loadModel(signal: AbortSignal): Promise<Model> {
  const { relationships, reads } = await selectEach<Listings>(
    {
      relationships: `SELECT name, from_schema, from_table, to_json(from_columns) AS from_columns,
          to_schema, to_table, to_json(to_columns) AS to_columns
        FROM lakewire.relationships ORDER BY from_schema, from_table, name`,
      reads: `SELECT schema_name, table_name, source_schema, source_name FROM lakewire.lineage
        WHERE table_kind = 'view' AND source_schema IS NOT NULL`,
    },
    signal,
  );
  return {
    relationships: relationships.map((row) => ({
      name: row.name,
      from: { schema: row.from_schema, name: row.from_table },
      fromColumns: JSON.parse(row.from_columns) as string[],
      to: { schema: row.to_schema, name: row.to_table },
      toColumns: JSON.parse(row.to_columns) as string[],
    })),
    reads: reads.map((row) => ({
      view: { schema: row.schema_name, name: row.table_name },
      source: { schema: row.source_schema, name: row.source_name },
    })),
  };
}

export function measureViews(lake: Catalog, schema: string): Table[] {
  return [...lake.tables.values()].filter((table) => table.schema === schema && measuresOf(table).length > 0);
}

/** The schemas that have something to show, those with measures first. */
export function modelledSchemas(lake: Catalog, model: Model): string[] {
  const names = lake.schemas.map(({ name }) => name);
  const related = model.relationships.filter(({ from }) => lake.tables.has(keyOf(from))).map(({ from }) => from.schema);
  return [...new Set([...names.filter((name) => measureViews(lake, name).length > 0), ...related])];
}

export function measureQuery(view: Named, measures: string[], columns: string[]): string {
  const groups = columns.map(quoteName);
  const items = [...groups, ...measures.map(quoteName).map((name) => `MEASURE(${name}) AS ${name}`)];
  const grouping = groups.length > 0 ? [`GROUP BY ${groups.join(", ")}`, `ORDER BY ${groups.join(", ")}`] : [];
  return ["SELECT", items.map((item) => `  ${item}`).join(",\n"), `FROM ${quoteQualified(view)}`, ...grouping].join(
    "\n",
  );
}
