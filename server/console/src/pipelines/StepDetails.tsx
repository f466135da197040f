import { RefreshCw } from "lucide-preact";
import type { JSX } from "preact";
import { problem } from "../api/problem";
import { kindIcon } from "../lake/icons";
import { tableHref } from "../shell/route";
import { instantOf } from "../sql/types";
import { Badge, Button } from "../ui/controls";
import { capitalized, formatDuration, formatNumber } from "../ui/format";
import { Age, IconText, List, type ListColumn } from "../ui/layout";
import { ErrorBox } from "../ui/states";
import { type Expectation, isRefreshable, type Refresh, type Step } from "./pipeline";
import { titleOf } from "./StepCard";

interface Props {
  step: Step;
  /** Absent if the user cannot write. */
  onRefresh?: () => void;
  isRefreshing: boolean;
}

const MOST_REFRESHES = 20;
const ACTIONS: Record<Expectation["action"], string> = {
  keep: "Keeps the row",
  drop: "Drops the row",
  fail: "Fails the refresh",
};

const REFRESH_COLUMNS: ListColumn<Refresh>[] = [
  { title: "When", cell: ({ ended_at }) => <Age of={ended_at} /> },
  {
    title: "Outcome",
    cell: ({ status, kind, error }) => (
      <span title={error ?? undefined}>
        {status === "failed" ? <Badge tone="bad">Failed</Badge> : <Badge tone="good">{capitalized(kind)}</Badge>}
      </span>
    ),
  },
  { title: "Started by", look: "muted", cell: ({ is_scheduled }) => (is_scheduled === "t" ? "Schedule" : "Statement") },
  { title: "Rows", look: "numeric", cell: ({ rows_written }) => formatNumber(Number(rows_written)) },
  {
    title: "Took",
    look: "numeric",
    cell: (row) => formatDuration(instantOf(row.ended_at) - instantOf(row.started_at)),
  },
];

const EXPECTATION_COLUMNS: ListColumn<Expectation>[] = [
  {
    title: "Name",
    cell: ({ expectation, condition }) => (
      <span class="stacked">
        {expectation}
        <code class="muted">{condition}</code>
      </span>
    ),
  },
  { title: "On violation", look: "muted", cell: ({ action }) => ACTIONS[action] },
  { title: "Checked", look: "numeric", cell: ({ checked_rows }) => formatNumber(Number(checked_rows)) },
  {
    title: "Violations",
    look: "numeric",
    cell: ({ failed_rows }) => (
      <span class={failed_rows === "0" ? "" : "notice"}>{formatNumber(Number(failed_rows))}</span>
    ),
  },
  { title: "In last refresh", look: "numeric", cell: ({ last_failed_rows }) => formatNumber(Number(last_failed_rows)) },
];

export function StepDetails({ step, onRefresh, isRefreshing }: Props): JSX.Element {
  const [, code = "", error] = /^(?:(\w{5}): )?(.+)/s.exec(step.refreshes[0]?.error ?? "") ?? [];
  return (
    <section class="pane" aria-label={`Details of ${step.name}`}>
      <div class="toolbar">
        <h2>
          <IconText icon={kindIcon(step.kind)}>
            {step.kind === "files" ? (
              titleOf(step)
            ) : (
              <a class="clip" href={tableHref(step)}>{`${step.schema}.${step.name}`}</a>
            )}
          </IconText>
        </h2>
        <Badge>{capitalized(step.kind)}</Badge>
        <span class="spacer" />
        {onRefresh && isRefreshable(step) && (
          <Button icon={RefreshCw} isBusy={isRefreshing} onClick={onRefresh}>
            Refresh
          </Button>
        )}
      </div>
      <div class="scroller">
        {error && <ErrorBox problem={{ ...problem(error), code }} />}
        {isRefreshable(step) ? (
          <div class="step-details">
            <section>
              <h3>Refreshes</h3>
              {step.refreshes.length > 0 ? (
                <List label="Refreshes" columns={REFRESH_COLUMNS} rows={step.refreshes.slice(0, MOST_REFRESHES)} />
              ) : (
                <p class="muted">None on record. Only the table's owner sees them.</p>
              )}
            </section>
            <section>
              <h3>Expectations</h3>
              {step.expectations.length > 0 ? (
                <List label="Expectations" columns={EXPECTATION_COLUMNS} rows={step.expectations} />
              ) : (
                <p class="muted">None on record.</p>
              )}
            </section>
          </div>
        ) : (
          <p class="padded muted">The pipeline reads this, and does not refresh it.</p>
        )}
      </div>
    </section>
  );
}
