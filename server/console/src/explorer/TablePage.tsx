import { SquareTerminal } from "lucide-preact";
import type { JSX } from "preact";
import { query, select, type Value } from "../api/query";
import { openInEditor } from "../editor/sheets";
import { Grid } from "../grid/Grid";
import type { Table, TableColumn } from "../lake/catalog";
import { columnIcon, kindIcon } from "../lake/icons";
import { go, hrefOf } from "../shell/route";
import { quoteQualified } from "../sql/quote";
import { SqlText } from "../sql/SqlText";
import { Badge, Button } from "../ui/controls";
import { capitalized, counted, formatBytes, formatNumber } from "../ui/format";
import { useLoad } from "../ui/hooks";
import { Age, Facts, IconText, List, type ListColumn, PageHeader } from "../ui/layout";
import { Loaded } from "../ui/states";
import { Tabs } from "../ui/Tabs";
import { History } from "./History";

interface Props {
  table: Table;
}

interface Detail {
  location: Value;
  modified: Value;
  files: Value;
  bytes: Value;
  partitions: Value;
}

const PREVIEW_ROWS = 1000;

const COLUMNS: ListColumn<TableColumn>[] = [
  { title: "Name", cell: (column) => <IconText icon={columnIcon(column)}>{column.name}</IconText> },
  { title: "Type", look: "code", cell: ({ type }) => type },
  {
    title: "Rules",
    cell: ({ isKey, isRequired, measure }) =>
      !isKey && !isRequired && measure === null ? null : (
        <span class="actions">
          {isKey && <Badge tone="accent">Primary key</Badge>}
          {isRequired && !isKey && <Badge>Not null</Badge>}
          {measure !== null && <Badge tone="accent">Measure</Badge>}
          {measure && <code>{measure}</code>}
        </span>
      ),
  },
  { title: "Comment", look: "muted", cell: ({ comment }) => comment },
];

function Preview({ table }: Props): JSX.Element {
  const sql = `SELECT * FROM ${quoteQualified(table)} LIMIT ${PREVIEW_ROWS + 1}`;
  const load = useLoad((signal) => query({ sql, max_rows: PREVIEW_ROWS, read_only: true }, signal), sql, table);
  return (
    <Loaded load={load}>
      {(result) => (
        <>
          <Grid key={JSON.stringify(result.columns)} result={result} label="Preview" />
          <p class="footnote">
            {result.isTruncated && "The first "}
            {counted(result.rows.length, "row")}
          </p>
        </>
      )}
    </Loaded>
  );
}

function Columns({ table }: Props): JSX.Element {
  return (
    <div class="scroller">
      <List label="Columns" columns={COLUMNS} rows={table.columns} />
    </div>
  );
}

function Definition({ table }: Props): JSX.Element {
  const sql = `SHOW CREATE TABLE ${quoteQualified(table)}`;
  const load = useLoad((signal) => query({ sql }, signal), sql, table);
  return (
    <Loaded load={load}>
      {({ rows }) => (
        <div class="scroller padded">
          <SqlText sql={rows[0]?.[0] ?? ""} />
        </div>
      )}
    </Loaded>
  );
}

/** A user who may read only a part of a table is refused its details, and then they are left out. */
function Storage({ table }: Props): JSX.Element {
  const sql = `SELECT location, lastModified AS modified, numFiles AS files, sizeInBytes AS bytes,
      array_to_string(partitionColumns, ', ') AS partitions
    FROM (DESCRIBE DETAIL ${quoteQualified(table)}) AS detail`;
  const detail = useLoad((signal) => select<Detail>(sql, signal), sql, table).value?.[0];
  return (
    <Facts
      facts={[
        ["Rows", table.rowCount !== null && formatNumber(table.rowCount)],
        ["Columns", table.columns.length],
        ["Size", detail?.bytes && formatBytes(Number(detail.bytes))],
        ["Data files", detail?.files && formatNumber(Number(detail.files))],
        ["Changed", detail?.modified && <Age of={detail.modified} />],
        ["Partitioned by", detail?.partitions],
        ["Location", detail?.location && <span title={detail.location}>{detail.location}</span>],
      ]}
    />
  );
}

const PANELS = [
  { value: "preview", text: "Preview", Panel: Preview },
  { value: "columns", text: "Columns", Panel: Columns },
  { value: "history", text: "History", Panel: History },
  { value: "definition", text: "Definition", Panel: Definition },
];

export function TablePage({ table, tab }: Props & { tab: string | undefined }): JSX.Element {
  const isView = table.kind === "view";
  const tabs = PANELS.filter(({ value }) => !isView || value !== "history");
  const { value = "preview", text, Panel = Preview } = tabs.find((one) => one.value === tab) ?? tabs[0] ?? {};
  return (
    <>
      <div class="table-head">
        <PageHeader
          icon={kindIcon(table.kind)}
          title={table.name}
          crumbs={[{ text: table.schema, href: hrefOf("explorer", "tables", table.schema) }]}
          badge={<Badge>{capitalized(table.kind)}</Badge>}
        >
          <Button
            icon={SquareTerminal}
            onClick={() => openInEditor(`SELECT *\nFROM ${quoteQualified(table)}\nLIMIT 100;`, table.name)}
          >
            Query
          </Button>
        </PageHeader>
        {table.comment && <p class="table-comment">{table.comment}</p>}
        {!isView && <Storage table={table} />}
        <Tabs
          label="Table"
          tabs={tabs}
          value={value}
          onChange={(picked) => go("explorer", "tables", table.schema, table.name, picked)}
        />
      </div>
      <div class="pane" role="tabpanel" aria-label={text}>
        <Panel table={table} />
      </div>
    </>
  );
}
