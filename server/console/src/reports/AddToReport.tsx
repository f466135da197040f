import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { ChartSpec } from "../chart/spec";
import { NameFields, useNewName } from "../lake/NameFields";
import { keyOf } from "../sql/quote";
import { Select } from "../ui/controls";
import { useLoad } from "../ui/hooks";
import { announce } from "../ui/Toasts";
import { type Tile, tilesOf } from "./definition";
import { createReport, listReports, replaceReport, reportHref } from "./store";
import { TileDialog } from "./TileDialog";

const NEW_REPORT = "";

/** Charts tend to be added to one report after another. */
let lastUsed: string = NEW_REPORT;

export function AddToReport({
  sql,
  chart,
  onClose,
}: {
  sql: string;
  chart: ChartSpec;
  onClose: () => void;
}): JSX.Element {
  const reports = useLoad(listReports, "reports").value?.filter((report) => report.mayChange) ?? [];
  const [picked, setPicked] = useState(lastUsed);
  const [fresh, setFresh] = useNewName("");
  const existing = reports.find((report) => keyOf(report) === picked);
  const options = reports.map((report): [string, string] => [keyOf(report), `${report.name} (${report.schema})`]);

  const save = async (tile: Tile): Promise<void> => {
    const target = existing ?? { ...fresh, name: fresh.name.trim() };
    await (existing ? replaceReport(existing, [...tilesOf(existing.definition), tile]) : createReport(target, [tile]));
    lastUsed = keyOf(target);
    announce(`Added to ${target.name}.`, { text: "Open the report", href: reportHref(target) });
  };
  return (
    <TileDialog heading="Add to a report" tile={{ sql, chart }} onSave={save} onClose={onClose}>
      <Select
        label="Report"
        options={[[NEW_REPORT, "New report"], ...options]}
        value={existing ? picked : NEW_REPORT}
        onChange={setPicked}
      />
      {!existing && <NameFields noun="Report" value={fresh} onChange={setFresh} />}
    </TileDialog>
  );
}
