import { LayoutDashboard, Plus } from "lucide-preact";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { login } from "../api/client";
import { TYPE_TABS } from "../chart/ChartBuilder";
import { writableSchemas } from "../lake/catalog";
import { NameFields, useNewName } from "../lake/NameFields";
import { go, hrefOf } from "../shell/route";
import { keyOf } from "../sql/quote";
import { Button } from "../ui/controls";
import { Dialog } from "../ui/Dialog";
import { counted } from "../ui/format";
import { useLoad } from "../ui/hooks";
import { IconText, PageHeader } from "../ui/layout";
import { Empty, Loaded } from "../ui/states";
import { tilesOf } from "./definition";
import { ReportView } from "./ReportView";
import { createReport, listReports, type Report, reportHref } from "./store";

const MOST_TITLES_ON_CARD = 4;

function NewReport({ onClose }: { onClose: () => void }): JSX.Element {
  const [value, setValue] = useNewName("");
  const name = value.name.trim();
  const run = (): Promise<void> => createReport({ ...value, name }, []).then(() => go("reports", value.schema, name));
  return (
    <Dialog title="New report" submit={{ text: "Create", isDisabled: name === "", run }} onClose={onClose}>
      <div class="field-row">
        <NameFields noun="Report" takesFocus value={value} onChange={setValue} />
      </div>
      <p class="muted">Whoever may use the schema sees the report, with their own rights to its data.</p>
    </Dialog>
  );
}

function Contents({ definition }: { definition: string }): JSX.Element {
  try {
    const tiles = tilesOf(definition);
    const more = tiles.length - MOST_TITLES_ON_CARD;
    return (
      <ul>
        {tiles.slice(0, MOST_TITLES_ON_CARD).map(({ title, chart }, index) => (
          <li key={index}>
            <IconText icon={TYPE_TABS.find(({ value }) => value === chart.type)?.icon ?? LayoutDashboard}>
              <span class="clip">{title}</span>
            </IconText>
          </li>
        ))}
        {more > 0 && <li class="muted">and {counted(more, "more chart")}</li>}
        {tiles.length === 0 && <li class="muted">No charts yet</li>}
      </ul>
    );
  } catch {
    return <p class="muted">Not in the console's format</p>;
  }
}

function Gallery({ reports }: { reports: Report[] }): JSX.Element {
  const [isCreating, setIsCreating] = useState(false);
  return (
    <section class="pane">
      <PageHeader icon={LayoutDashboard} title="Reports">
        {!login.value?.read_only && writableSchemas().length > 0 && (
          <Button icon={Plus} look="primary" onClick={() => setIsCreating(true)}>
            New report
          </Button>
        )}
      </PageHeader>
      {reports.length === 0 ? (
        <Empty icon={LayoutDashboard} title="No reports yet">
          <p>
            A report is a page of charts that follows its tables as they change. Start with a query on the{" "}
            <a href={hrefOf("sql")}>SQL page</a>, and choose Add to report.
          </p>
        </Empty>
      ) : (
        <div class="scroller sunken">
          <div class="cards">
            {reports.map((report) => (
              <a key={keyOf(report)} class="card" href={reportHref(report)}>
                <h2 class="clip">{report.name}</h2>
                <p class="muted clip">
                  In {report.schema}, by {report.owner}
                </p>
                <Contents definition={report.definition} />
              </a>
            ))}
          </div>
        </div>
      )}
      {isCreating && <NewReport onClose={() => setIsCreating(false)} />}
    </section>
  );
}

export function ReportsPage({ path: [schema, name = ""] }: { path: string[] }): JSX.Element {
  const key = schema === undefined ? "" : keyOf({ schema, name });
  const load = useLoad(listReports, key);
  const show = (reports: Report[]): JSX.Element => {
    const report = reports.find((one) => keyOf(one) === key);
    if (report) {
      return <ReportView key={key} report={report} onStale={load.reload} />;
    }
    if (schema === undefined) {
      return <Gallery reports={reports} />;
    }
    return (
      <Empty icon={LayoutDashboard} title="There is no such report">
        <p>It may have been deleted, or be in a schema that you may not use.</p>
        <a href={hrefOf("reports")}>See all reports</a>
      </Empty>
    );
  };
  return <Loaded load={load}>{show}</Loaded>;
}
