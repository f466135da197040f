import { RefreshCw, Workflow } from "lucide-preact";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { login } from "../api/client";
import { query } from "../api/query";
import { Diagram } from "../graph/Diagram";
import type { Link } from "../graph/layout";
import { quoteName, quoteQualified } from "../sql/quote";
import { SqlText } from "../sql/SqlText";
import { Badge, Button, optionsOf, Select } from "../ui/controls";
import { counted } from "../ui/format";
import { useAction, useInterval, useLoad } from "../ui/hooks";
import { PageHeader } from "../ui/layout";
import { Split } from "../ui/Split";
import { Empty, ErrorBox, Loaded } from "../ui/states";
import { announce } from "../ui/Toasts";
import { isRefreshable, loadSteps, type Step, stampOfSteps, withSources } from "./pipeline";
import { StepCard, sizeOf } from "./StepCard";
import { StepDetails } from "./StepDetails";

const POLL_MILLISECONDS = 3000;
const EXAMPLE = `CREATE OR REFRESH STREAMING TABLE orders (
  CONSTRAINT has_amount EXPECT (amount > 0) ON VIOLATION DROP ROW
) AS SELECT * FROM STREAM read_files('Files/orders/');

CREATE OR REFRESH MATERIALIZED VIEW daily_sales AS
SELECT ordered_on, sum(amount) AS revenue FROM orders GROUP BY ordered_on;`;

function refreshStatement(step: Step): string {
  return `REFRESH ${step.kind === "streaming table" ? "STREAMING TABLE" : "MATERIALIZED VIEW"} ${quoteQualified(step)}`;
}

function Pipelines({ all, onStale }: { all: Step[]; onStale: () => void }): JSX.Element {
  const [schema, setSchema] = useState<string | null>(null);
  const [selectedKey, setSelectedKey] = useState<string | null>(null);
  const refreshing = useAction();
  const schemas = [...new Set(all.filter(isRefreshable).map((step) => step.schema))].sort();
  const shownSchemas = schema !== null && schemas.includes(schema) ? [schema] : schemas;
  const tables = all.filter((step) => isRefreshable(step) && shownSchemas.includes(step.schema));
  const steps = withSources(tables, all);
  const failed = tables.filter(({ refreshes }) => refreshes[0]?.status === "failed");
  const failures = failed.length;
  const selected =
    steps.find(({ key }) => key === selectedKey) ??
    failed[0] ??
    tables.find(({ expectations }) => expectations.length > 0) ??
    tables[0];
  const links = steps.flatMap(({ key, sources }) =>
    sources.map((source): Link => ({ left: { key: source }, right: { key }, look: "arrow" })),
  );
  const mayWrite = !login.value?.read_only;

  const refresh = (sql: string, what: string): Promise<void> =>
    refreshing.run(async () => {
      await query({ sql }).finally(onStale);
      announce(`Refreshed ${what}.`);
    });
  const refreshAll = (): Promise<void> =>
    refresh(`REFRESH SCHEMA ${shownSchemas.map(quoteName).join(", ")}`, shownSchemas.join(", "));
  const badge =
    failures > 0 ? (
      <Badge tone="bad">{counted(failures, "table")} failed</Badge>
    ) : (
      <Badge>{counted(tables.length, "table")}</Badge>
    );
  return (
    <>
      <PageHeader icon={Workflow} title="Pipelines" badge={badge}>
        {schemas.length > 1 && (
          <Select<string | null>
            isInline
            label="Schema"
            options={[[null, "All"], ...optionsOf(schemas)]}
            value={schema}
            onChange={setSchema}
          />
        )}
        {mayWrite && (
          <Button icon={RefreshCw} look="primary" isBusy={refreshing.isBusy} onClick={refreshAll}>
            Refresh all
          </Button>
        )}
      </PageHeader>
      {refreshing.error && <ErrorBox problem={refreshing.error} />}
      <Split
        name="pipelines"
        share={58}
        upper={
          <Diagram
            label="Tables and what they read"
            boxes={steps.map((step) => ({ ...step, ...sizeOf(step) }))}
            links={links}
            selected={selected?.key}
          >
            {(step) => (
              <StepCard step={step} isSelected={step.key === selected?.key} onClick={() => setSelectedKey(step.key)} />
            )}
          </Diagram>
        }
        lower={
          selected && (
            <StepDetails
              step={selected}
              isRefreshing={refreshing.isBusy}
              onRefresh={mayWrite ? () => refresh(refreshStatement(selected), selected.name) : undefined}
            />
          )
        }
      />
    </>
  );
}

export function PipelinesPage(): JSX.Element {
  const stamp = useLoad(stampOfSteps, "stamp");
  const load = useLoad(loadSteps, "steps", stamp.value);
  useInterval(() => stamp.isLoading || stamp.reload(), POLL_MILLISECONDS);
  const show = (steps: Step[]): JSX.Element =>
    steps.length > 0 ? (
      <Pipelines all={steps} onStale={load.reload} />
    ) : (
      <>
        <PageHeader icon={Workflow} title="Pipelines" />
        <Empty icon={Workflow} title="No pipelines yet">
          <p>Declare each layer as a query, and it appears here with its refreshes and expectations.</p>
          <SqlText sql={EXAMPLE} />
        </Empty>
      </>
    );
  return (
    <section class="pane">
      <Loaded load={load}>{show}</Loaded>
    </section>
  );
}
