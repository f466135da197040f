import { ChartColumn, ChartLine, ChartPie, Hash } from "lucide-preact";
import type { JSX } from "preact";
import type { Result } from "../api/query";
import { Checkbox, optionsOf, Select, toggled } from "../ui/controls";
import { capitalized } from "../ui/format";
import { type Tab, Tabs } from "../ui/Tabs";
import { ChartView } from "./ChartView";
import { type ChartSpec, COMBINATIONS, fieldsOf } from "./spec";

interface Props {
  result: Result;
  spec: ChartSpec;
  onChange: (spec: ChartSpec) => void;
}

export const TYPE_TABS: Tab<ChartSpec["type"]>[] = [
  { value: "bar", text: "Bar", icon: ChartColumn },
  { value: "line", text: "Line", icon: ChartLine },
  { value: "pie", text: "Pie", icon: ChartPie },
  { value: "number", text: "Number", icon: Hash },
];

function Controls({ result, spec, onChange }: Props): JSX.Element {
  const fields = fieldsOf(result);
  const columns: [string | null, string][] = [[null, "None"], ...optionsOf(fields.map(({ name }) => name))];
  const numbers = fields.filter(({ family }) => family === "number");
  const change = (changes: Partial<ChartSpec>): void => onChange({ ...spec, ...changes });
  const isPie = spec.type === "pie";
  const values = isPie ? spec.values.slice(0, 1) : spec.values;
  return (
    <div class="chart-controls">
      <Tabs
        label="Chart type"
        look="segmented"
        tabs={TYPE_TABS}
        value={spec.type}
        onChange={(type) => change({ type })}
      />
      {spec.type !== "number" && (
        <div class="field-row">
          <Select
            label={isPie ? "Slices" : "X axis"}
            options={columns}
            value={spec.x}
            onChange={(x) => change({ x })}
          />
          {!isPie && (
            <Select label="Split by" options={columns} value={spec.series} onChange={(series) => change({ series })} />
          )}
        </div>
      )}
      <fieldset>
        <legend>Values</legend>
        {numbers.map(({ name }) => (
          <Checkbox
            key={name}
            label={name}
            value={values.includes(name)}
            onChange={(isIn) => change({ values: toggled(isPie ? [] : values, name, isIn) })}
          />
        ))}
        {values.length === 0 && <p class="muted">With no value, rows are counted.</p>}
      </fieldset>
      {values.length > 0 && (
        <Select
          label="Combine rows by"
          options={COMBINATIONS.map((way) => [way, capitalized(way)])}
          value={spec.combine}
          onChange={(combine) => change({ combine })}
        />
      )}
      {spec.type === "bar" && (spec.series !== null || values.length > 1) && (
        <Checkbox label="Stack the bars" value={spec.stacked} onChange={(stacked) => change({ stacked })} />
      )}
    </div>
  );
}

/** A chart with the controls that shape it. */
export function ChartBuilder(props: Props): JSX.Element {
  return (
    <div class="chart-builder">
      <ChartView result={props.result} spec={props.spec} />
      <Controls {...props} />
    </div>
  );
}
