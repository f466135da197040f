import { Database, Table2, Upload, Waves } from "lucide-preact";
import type { JSX } from "preact";
import { login } from "../api/client";
import type { Catalog, Schema, Table } from "../lake/catalog";
import { kindIcon } from "../lake/icons";
import { go, hrefOf, tableHref } from "../shell/route";
import { Button } from "../ui/controls";
import { capitalized, counted, formatNumber } from "../ui/format";
import { IconText, List, type ListColumn, PageHeader } from "../ui/layout";
import { Empty } from "../ui/states";

const MOST_TABLES_ON_CARD = 8;

const COLUMNS: ListColumn<Table>[] = [
  {
    title: "Name",
    cell: (table) => (
      <IconText icon={kindIcon(table.kind)}>
        <a href={tableHref(table)}>{table.name}</a>
      </IconText>
    ),
  },
  { title: "Kind", look: "muted", cell: ({ kind }) => capitalized(kind) },
  { title: "Columns", look: "numeric", cell: ({ columns }) => columns.length },
  { title: "Rows", look: "numeric", cell: ({ rowCount }) => (rowCount === null ? "–" : formatNumber(rowCount)) },
  { title: "Comment", look: "muted", cell: ({ comment }) => comment },
];

function NoTables({ title }: { title: string }): JSX.Element {
  return (
    <Empty icon={Table2} title={title}>
      <p>
        Upload a CSV, JSON or Parquet file and load it, or create a table on the <a href={hrefOf("sql")}>SQL page</a>.
      </p>
      <Button icon={Upload} look="primary" onClick={() => go("explorer", "files")}>
        Go to the files
      </Button>
    </Empty>
  );
}

function SchemaCard({ schema: { name, tables } }: { schema: Schema }): JSX.Element {
  const href = hrefOf("explorer", "tables", name);
  const more = tables.length - MOST_TABLES_ON_CARD;
  return (
    <section class="card">
      <h2>
        <IconText icon={Database}>
          <a class="clip" href={href}>
            {name}
          </a>
        </IconText>
      </h2>
      <ul>
        {tables.slice(0, MOST_TABLES_ON_CARD).map((table) => (
          <li key={table.name}>
            <IconText icon={kindIcon(table.kind)}>
              <a class="clip" href={tableHref(table)}>
                {table.name}
              </a>
            </IconText>
            <span class="muted">{table.rowCount === null ? table.kind : counted(table.rowCount, "row")}</span>
          </li>
        ))}
        {more > 0 && (
          <li>
            <a href={href}>and {formatNumber(more)} more</a>
          </li>
        )}
        {tables.length === 0 && <li class="muted">No tables</li>}
      </ul>
    </section>
  );
}

export function LakeOverview({ lake }: { lake: Catalog }): JSX.Element {
  const schemas = lake.schemas.toSorted(
    (one, other) => Number(one.tables.length === 0) - Number(other.tables.length === 0),
  );
  return (
    <>
      <PageHeader icon={Waves} title={login.value?.database ?? "Lake"}>
        <span class="muted">
          {counted(lake.schemas.length, "schema")}, {counted(lake.tables.size, "table")}
        </span>
      </PageHeader>
      {lake.tables.size === 0 ? (
        <NoTables title="There are no tables yet" />
      ) : (
        <div class="scroller sunken">
          <div class="cards">
            {schemas.map((schema) => (
              <SchemaCard key={schema.name} schema={schema} />
            ))}
          </div>
        </div>
      )}
    </>
  );
}

export function SchemaOverview({ schema }: { schema: Schema }): JSX.Element {
  return (
    <>
      <PageHeader icon={Database} title={schema.name} />
      {schema.tables.length === 0 ? (
        <NoTables title="This schema has no tables" />
      ) : (
        <div class="scroller">
          <List label="Tables" columns={COLUMNS} rows={schema.tables} />
        </div>
      )}
    </>
  );
}
