import { Download, LayoutDashboard, Sigma, SquareTerminal, Table2 } from "lucide-preact";
import type { JSX } from "preact";
import { useMemo, useState } from "preact/hooks";
import { login } from "../api/client";
import { TYPE_TABS } from "../chart/ChartBuilder";
import { ChartView } from "../chart/ChartView";
import type { ChartSpec } from "../chart/spec";
import { openInEditor } from "../editor/sheets";
import { downloadCsv } from "../grid/export";
import { Grid } from "../grid/Grid";
import type { Table } from "../lake/catalog";
import { AddToReport } from "../reports/AddToReport";
import { chartData } from "../reports/store";
import { SqlText } from "../sql/SqlText";
import { familyOf } from "../sql/types";
import { Button } from "../ui/controls";
import { useLoad } from "../ui/hooks";
import { Empty, Loaded } from "../ui/states";
import { type Tab, Tabs } from "../ui/Tabs";
import { measureQuery } from "./model";

export interface Picks {
  measures: string[];
  columns: string[];
}

type Form = ChartSpec["type"] | "table";

const FORMS: Tab<Form>[] = [...TYPE_TABS, { value: "table", text: "Table", icon: Table2 }];
const MOST_BARS_AT_FIRST = 24;

/** Only forms with a mark for each row: a chart that added rows up would spoil ratios and distinct counts. */
function formsFor({ columns }: Picks, values: string[]): Form[] {
  const byColumnCount: Form[][] = [
    ["number"],
    values.length === 1 ? ["bar", "line", "pie"] : ["bar", "line"],
    ["bar", "line"],
  ];
  return [...(values.length > 0 ? (byColumnCount[columns.length] ?? []) : []), "table"];
}

/** The chart of the picked measures, beside the SQL that gives it. */
export function Answer({ view, picks }: { view: Table; picks: Picks }): JSX.Element {
  const { measures, columns } = picks;
  const sql = measureQuery(view, measures, columns);
  const load = useLoad(async (signal) => (measures.length > 0 ? chartData(sql, signal) : null), sql, view);
  const [chosen, setChosen] = useState<Form | null>(null);
  const [isAdding, setIsAdding] = useState(false);
  const result = load.value;

  const family = (name: string): string => familyOf(view.columns.find((column) => column.name === name)?.type ?? "");
  const values = measures.filter((name) => family(name) === "number");
  const { x, series, isLine } = useMemo(() => {
    // Dates go along the axis, or else the column with more values. The other gets the colours.
    const weigh = (name: string, index: number): number =>
      family(name) === "instant" ? Number.MAX_SAFE_INTEGER : new Set(result?.rows.map((row) => row[index])).size;
    const [first, second] = columns
      .map((name, index) => ({ name, weight: weigh(name, index) }))
      .sort((one, other) => other.weight - one.weight);
    const isLong = first !== undefined && first.weight > MOST_BARS_AT_FIRST;
    return { x: first?.name ?? null, series: second?.name ?? null, isLine: isLong && family(first.name) !== "text" };
  }, [result, sql]);
  const forms = formsFor(picks, values);
  const form =
    [chosen, isLine ? "line" : null, ...forms].find((one): one is Form => forms.includes(one as Form)) ?? "table";
  const spec: ChartSpec | null =
    form === "table" ? null : { type: form, x, values, series, combine: "sum", stacked: false };

  if (measures.length === 0) {
    return (
      <Empty icon={Sigma} title="Pick a measure">
        <p>Then pick columns to break it down by.</p>
      </Empty>
    );
  }
  return (
    <>
      <div class="toolbar">
        <Tabs
          label="Show as"
          look="segmented"
          tabs={FORMS.filter(({ value }) => forms.includes(value))}
          value={form}
          onChange={setChosen}
        />
        <span class="spacer" />
        <Button
          icon={Download}
          label="Download CSV"
          isDisabled={!result}
          onClick={() => result && downloadCsv(result, view.name)}
        />
        <Button icon={SquareTerminal} onClick={() => openInEditor(sql, view.name)}>
          Open as SQL
        </Button>
        <Button
          icon={LayoutDashboard}
          isDisabled={!result || !spec || login.value?.read_only}
          onClick={() => setIsAdding(true)}
        >
          Add to report
        </Button>
      </div>
      <div class="answer">
        <div class="pane">
          <Loaded load={load}>
            {(shown) =>
              spec ? <ChartView result={shown} spec={spec} /> : <Grid key={sql} result={shown} label="Result" />
            }
          </Loaded>
        </div>
        <section class="answer-sql" aria-label="Generated SQL">
          <SqlText sql={sql} />
        </section>
      </div>
      {isAdding && spec && <AddToReport sql={sql} chart={spec} onClose={() => setIsAdding(false)} />}
    </>
  );
}
