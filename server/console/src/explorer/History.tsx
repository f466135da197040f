import { SquareTerminal } from "lucide-preact";
import type { JSX } from "preact";
import { select, type Value } from "../api/query";
import { openInEditor } from "../editor/sheets";
import type { Table } from "../lake/catalog";
import { quoteQualified } from "../sql/quote";
import { Badge, Button } from "../ui/controls";
import { formatMoment, formatNumber } from "../ui/format";
import { useLoad } from "../ui/hooks";
import { List, type ListColumn } from "../ui/layout";
import { Loaded } from "../ui/states";

interface Commit {
  version: string;
  timestamp: string;
  userName: Value;
  operation: Value;
  operationMetrics: Value;
}

const MOST_COMMITS = 200;

/** Delta's operations each have their own names for the same counts. */
const METRICS: [words: string, names: string[]][] = [
  ["inserted", ["numTargetRowsInserted"]],
  ["updated", ["numTargetRowsUpdated", "numUpdatedRows"]],
  ["deleted", ["numTargetRowsDeleted", "numDeletedRows"]],
];

function changesOf({ operationMetrics }: Commit): string {
  const metrics = JSON.parse(operationMetrics ?? "{}") as Record<string, unknown>;
  const told = (list: typeof METRICS): string =>
    list
      .flatMap(([words, names]) => {
        const count = names.map((name) => Number(metrics[name])).find((number) => number > 0);
        return count ? `${formatNumber(count)} ${words}` : [];
      })
      .join(", ");
  return told(METRICS) || told([["written", ["numOutputRows"]]]) || "–";
}

export function History({ table }: { table: Table }): JSX.Element {
  const name = quoteQualified(table);
  const load = useLoad(
    (signal) => select<Commit>(`DESCRIBE HISTORY ${name} LIMIT ${MOST_COMMITS}`, signal),
    name,
    table,
  );
  const open = (version: number): void =>
    openInEditor(`SELECT *\nFROM ${name} VERSION AS OF ${version}\nLIMIT 100;`, `${table.name} v${version}`);
  const columns: ListColumn<Commit>[] = [
    { title: "Version", cell: ({ version }) => version },
    { title: "Time", cell: ({ timestamp }) => formatMoment(timestamp) },
    { title: "Operation", cell: ({ operation }) => operation && <Badge>{operation}</Badge> },
    { title: "Rows", cell: changesOf },
    { title: "User", look: "muted", cell: ({ userName }) => userName },
    {
      title: "Actions",
      look: "actions",
      cell: ({ version }) => (
        <Button icon={SquareTerminal} look="quiet" onClick={() => open(Number(version))}>
          Query this version
        </Button>
      ),
    },
  ];
  return (
    <Loaded load={load}>
      {(commits) => (
        <>
          <div class="scroller">
            <List label="History" columns={columns} rows={commits} />
          </div>
          {commits.length === MOST_COMMITS && (
            <p class="footnote">The latest {MOST_COMMITS} versions. DESCRIBE HISTORY lists all.</p>
          )}
        </>
      )}
    </Loaded>
  );
}
