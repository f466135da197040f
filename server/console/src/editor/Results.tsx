import {
  ChartColumn,
  CircleCheck,
  Download,
  Info,
  LayoutDashboard,
  ListChecks,
  SquareTerminal,
  Table2,
} from "lucide-preact";
import type { JSX } from "preact";
import { useMemo, useState } from "preact/hooks";
import { login } from "../api/client";
import type { Result } from "../api/query";
import { ChartBuilder } from "../chart/ChartBuilder";
import { specFor } from "../chart/spec";
import { downloadCsv } from "../grid/export";
import { Grid } from "../grid/Grid";
import { AddToReport } from "../reports/AddToReport";
import { indexOfPosition, statementsOf } from "../sql/language";
import { Badge, Button, Select, Spinner } from "../ui/controls";
import { capitalized, counted, formatDuration, MODIFIER_KEY } from "../ui/format";
import { useInterval } from "../ui/hooks";
import { IconText } from "../ui/layout";
import { Empty, ErrorBox, Loading } from "../ui/states";
import { type Tab, Tabs } from "../ui/Tabs";
import type { Run, Sheet, View } from "./Sheet";

const VIEWS: Tab<View>[] = [
  { value: "table", text: "Table", icon: Table2 },
  { value: "chart", text: "Chart", icon: ChartColumn },
  { value: "messages", text: "Messages", icon: ListChecks },
];

interface Props {
  sheet: Sheet;
  onGoToError: () => void;
}

/** Where in the editor's text a run failed. */
export function errorIndex({ error, script, span }: Run): number | null {
  return error?.position ? span.from + indexOfPosition(script.slice(span.from, span.to), error.position) : null;
}

/** The statement that gave a result, or all that was run if they cannot be matched up. */
function sqlOf({ script, span, results }: Run, index: number): string {
  const sql = script.slice(span.from, span.to);
  const statements = statementsOf(sql);
  const found = statements.length === results.length ? statements[index] : undefined;
  return sql.slice(found?.from, found?.to).replace(/;\s*$/, "");
}

function RunError({ run, onGoToError }: { run: Run; onGoToError: () => void }): JSX.Element | null {
  const index = errorIndex(run);
  const lines = run.script.slice(0, index ?? 0).split("\n");
  return (
    run.error && (
      <ErrorBox problem={run.error}>
        {index !== null && (
          <button type="button" class="link" onClick={onGoToError}>
            Line {lines.length}, column {[...(lines.at(-1) ?? "")].length + 1}
          </button>
        )}
      </ErrorBox>
    )
  );
}

function Messages({ run }: { run: Run }): JSX.Element {
  const tags = run.results.flatMap(({ tag }) => tag ?? []);
  return (
    <ul class="messages" aria-label="Messages">
      {run.notices.map(({ message, detail, hint }, index) => (
        <li key={index} class="notice">
          <IconText icon={Info}>{[capitalized(message), detail, hint].filter(Boolean).join("\n")}</IconText>
        </li>
      ))}
      {tags.map((tag, index) => (
        <li key={`tag ${index}`} class="done">
          <IconText icon={CircleCheck}>{tag}</IconText>
        </li>
      ))}
      {tags.length === 0 && !run.error && !run.isRunning && <li class="muted">There was no statement to run.</li>}
    </ul>
  );
}

function Elapsed({ since }: { since: number }): JSX.Element {
  const [now, setNow] = useState(since);
  useInterval(() => setNow(performance.now()), 100);
  return <span aria-hidden>{formatDuration(now - since)}</span>;
}

function Summary({ run, result }: { run: Run; result: Result | undefined }): JSX.Element {
  const rows = result && counted(result.rows.length, "row");
  return (
    <div class="summary" role="status" aria-busy={run.isRunning}>
      {run.isRunning && <Spinner />}
      {result?.isTruncated ? <Badge tone="warning">Only the first {rows}</Badge> : rows && <span>{rows}</span>}
      {run.isRunning ? (
        <Elapsed since={run.startedAt} />
      ) : (
        run.end && <span>{formatDuration(run.end.milliseconds)}</span>
      )}
    </div>
  );
}

function RunView({ sheet, run, onGoToError }: Props & { run: Run }): JSX.Element {
  const [picked, setPicked] = useState<number | null>(null);
  const [isAdding, setIsAdding] = useState(false);
  // The rows that came before a statement failed are not its answer.
  const withRows = run.results.flatMap(({ columns, tag }, at) =>
    columns.length > 0 && (tag !== null || run.isRunning) ? [at] : [],
  );
  const index = picked ?? withRows.at(-1) ?? -1;
  const result = run.results[index];
  const finished = result?.tag ? result : undefined;
  const view = result || run.isRunning ? sheet.view.value : "messages";
  const columns = JSON.stringify(result?.columns);
  const chosen = sheet.chart.value?.columns === columns ? sheet.chart.value?.spec : null;
  const spec = useMemo(() => finished && specFor(finished, chosen ?? null), [finished, chosen]);
  const views = VIEWS.filter(({ value }) => result || run.isRunning || value === "messages").map((tab) =>
    tab.value === "messages" && run.notices.length > 0 ? { ...tab, text: `Messages (${run.notices.length})` } : tab,
  );
  return (
    <>
      <div class="result-bar">
        <Tabs
          label="Result"
          tabs={views}
          value={view}
          onChange={(value) => {
            sheet.view.value = value;
          }}
        />
        {withRows.length > 1 && (
          <Select
            isInline
            label="Statement"
            options={withRows.map((at) => [at, String(at + 1)])}
            value={index}
            onChange={setPicked}
          />
        )}
        <span class="spacer" />
        <Summary run={run} result={result} />
        {finished && (
          <div class="actions">
            <Button icon={Download} onClick={() => downloadCsv(finished, sheet.title)}>
              Download CSV
            </Button>
            <Button icon={LayoutDashboard} isDisabled={login.value?.read_only} onClick={() => setIsAdding(true)}>
              Add to report
            </Button>
          </div>
        )}
      </div>
      <RunError run={run} onGoToError={onGoToError} />
      {view === "messages" ? (
        <Messages run={run} />
      ) : view === "table" && result ? (
        <Grid key={index} result={result} label="Result" />
      ) : finished && spec ? (
        <ChartBuilder
          result={finished}
          spec={spec}
          onChange={(changed) => {
            sheet.chart.value = { spec: changed, columns };
          }}
        />
      ) : (
        <Loading text="Running…" />
      )}
      {isAdding && spec && <AddToReport sql={sqlOf(run, index)} chart={spec} onClose={() => setIsAdding(false)} />}
    </>
  );
}

export function Results(props: Props): JSX.Element {
  const run = props.sheet.run.value;
  if (run) {
    return <RunView key={run.startedAt} run={run} {...props} />;
  }
  return (
    <Empty icon={SquareTerminal} title="Run a query to see its result">
      <dl class="shortcuts">
        <dt>Run everything, or the selection</dt>
        <dd>
          <kbd>{MODIFIER_KEY}</kbd> <kbd>Enter</kbd>
        </dd>
        <dt>Run the statement at the cursor</dt>
        <dd>
          <kbd>{MODIFIER_KEY}</kbd> <kbd>Shift</kbd> <kbd>Enter</kbd>
        </dd>
        <dt>Complete a name</dt>
        <dd>
          <kbd>Ctrl</kbd> <kbd>Space</kbd>
        </dd>
      </dl>
    </Empty>
  );
}
