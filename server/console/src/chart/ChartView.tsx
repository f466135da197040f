import { ChartColumn } from "lucide-preact";
import type { JSX } from "preact";
import { useLayoutEffect, useMemo, useRef } from "preact/hooks";
import { problem } from "../api/problem";
import type { Result } from "../api/query";
import { theme } from "../shell/theme";
import { capitalized, formatNumber } from "../ui/format";
import { Empty, ErrorBox } from "../ui/states";
import { draw } from "./draw";
import { type Plot, plotOf } from "./plot";
import { type ChartSpec, describeSpec, missingFields } from "./spec";

const MOST_POINTS_TOLD = 12;

function valueText(value: number | null | undefined): string {
  return typeof value === "number" ? formatNumber(value) : "none";
}

/** The chart in words, for a screen reader. */
function summaryOf({ labels, series }: Plot, spec: ChartSpec): string {
  const points = labels.slice(0, MOST_POINTS_TOLD).map((label, index) => {
    const values = series.map(({ name, values }) => (series.length > 1 ? `${name} ` : "") + valueText(values[index]));
    return `${label}: ${values.join(", ")}`;
  });
  const more = labels.length > points.length ? `; and ${formatNumber(labels.length - points.length)} more` : "";
  return `${capitalized(spec.type)} chart of ${describeSpec(spec)}. ${points.join("; ")}${more}`;
}

function Canvas({ plot, spec }: { plot: Plot; spec: ChartSpec }): JSX.Element {
  const canvas = useRef<HTMLCanvasElement>(null);
  useLayoutEffect(() => (canvas.current ? draw(canvas.current, plot, spec) : undefined), [plot, theme.value]);
  return (
    <div class="chart-area">
      <div class={`chart-canvas ${spec.type}`} role="img" aria-label={summaryOf(plot, spec)}>
        <canvas ref={canvas} />
      </div>
    </div>
  );
}

function Numbers({ plot }: { plot: Plot }): JSX.Element {
  return (
    <dl class="numbers">
      {plot.series.map(({ name, values }) => (
        <div key={name}>
          <dt class="clip">{name}</dt>
          <dd>{valueText(values[0])}</dd>
        </div>
      ))}
    </dl>
  );
}

export function ChartView({ result, spec }: { result: Result; spec: ChartSpec }): JSX.Element {
  const plot = useMemo(() => plotOf(result, spec), [result, JSON.stringify(spec)]);
  const [missing] = missingFields(spec, result);
  if (missing !== undefined) {
    const hint = "The query no longer gives it, or not as the same type. Edit the chart to choose another.";
    return (
      <div class="padded">
        <ErrorBox problem={problem(`cannot draw column "${missing}"`, hint)} />
      </div>
    );
  }
  const Drawing = spec.type === "number" ? Numbers : Canvas;
  return (
    <figure class="chart">
      {plot.series.some(({ values }) => values.some((value) => value !== null)) ? (
        <Drawing plot={plot} spec={spec} />
      ) : (
        <Empty icon={ChartColumn} title={result.rows.length === 0 ? "No rows to draw" : "No values to draw"} />
      )}
      {plot.notes.length > 0 && <figcaption>{plot.notes.join(" ")}</figcaption>}
    </figure>
  );
}
