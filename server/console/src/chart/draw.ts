import {
  ArcElement,
  BarController,
  BarElement,
  CategoryScale,
  Chart,
  type ChartConfiguration,
  type ChartOptions,
  Decimation,
  Legend,
  LinearScale,
  LineController,
  LineElement,
  PieController,
  PointElement,
  type Scale,
  Tooltip,
} from "chart.js";
import { compareNames, formatCompact, formatNumber, shortened } from "../ui/format";
import type { Plot, Series } from "./plot";
import { type ChartSpec, MOST_SERIES } from "./spec";
import { ticksOf } from "./ticks";

Chart.register(ArcElement, BarController, BarElement, CategoryScale, Decimation, Legend, LinearScale);
Chart.register(LineController, LineElement, PieController, PointElement, Tooltip);

const LONGEST_LABEL = 28;
const MOST_MARKED_POINTS = 40;
/** With more, a thick line runs together into a band. */
const MOST_THICK_POINTS = 300;
const LABEL_CHARACTER_WIDTH = 7;
const LABEL_GAP = 36;

type Scales = NonNullable<ChartOptions<"bar" | "line">["scales"]>;

function token(name: string): string {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

function colour(index: number): string {
  return token(`series-${(index % MOST_SERIES) + 1}`);
}

function applyTheme(): void {
  const { defaults } = Chart;
  Object.assign(defaults, { animation: false, maintainAspectRatio: false, color: token("text-muted") });
  Object.assign(defaults.font, { family: token("font"), size: 12 });
  Object.assign(defaults.plugins.legend.labels, { usePointStyle: true, boxWidth: 7, boxHeight: 7, padding: 14 });
  Object.assign(defaults.plugins.tooltip, {
    backgroundColor: token("raised"),
    borderColor: token("border-strong"),
    borderWidth: 1,
    titleColor: token("text"),
    bodyColor: token("text"),
    padding: 10,
    boxPadding: 4,
    usePointStyle: true,
  });
}

function valueAxis(stacked: boolean, beginAtZero: boolean): Scales[string] {
  return {
    stacked,
    beginAtZero,
    border: { display: false },
    grid: { color: token("border"), drawTicks: false },
    ticks: { padding: 8, maxTicksLimit: 6, callback: (value) => formatCompact(Number(value)) },
  };
}

function rightAxis({ series }: Plot, beginAtZero: boolean): Scales {
  const right = { ...valueAxis(false, beginAtZero), axis: "y", position: "right", grid: { display: false } } as const;
  return series.some(({ isApart }) => isApart) ? ({ right } as Scales) : {};
}

function datasetOf({ name, isApart }: Series): { label: string; yAxisID: string } {
  return { label: shortened(name, LONGEST_LABEL) + (isApart ? " (right axis)" : ""), yAxisID: isApart ? "right" : "y" };
}

function labelAxis({ labels }: Plot, stacked: boolean): Scales[string] {
  return {
    type: "category",
    stacked,
    border: { color: token("border-strong") },
    grid: { display: false },
    ticks: { autoSkipPadding: 4, callback: (index) => shortened(labels[Number(index)] ?? "", LONGEST_LABEL) },
  };
}

/** Points lie at their true distances, and ticks at values that the data has, so they need no time zone. */
function continuousAxis({ labels }: Plot, positions: number[]): Scales[string] {
  const marks = positions.map((value, index) => ({ value, label: labels[index] ?? "" }));
  const labelAt = new Map(marks.map(({ value, label }) => [value, label]));
  const [first = 0, last = 0] = [positions[0], positions.at(-1)];
  const afterBuildTicks = (scale: Scale): void => {
    const labelWidth = (labels.at(-1)?.length ?? 0) * LABEL_CHARACTER_WIDTH + LABEL_GAP;
    const gap = ((last - first) * labelWidth) / Math.max(scale.chart.width - labelWidth, labelWidth);
    scale.ticks = ticksOf(marks, gap).map(({ value }) => ({ value }));
  };
  return {
    type: "linear",
    bounds: "data",
    afterBuildTicks,
    border: { color: token("border-strong") },
    grid: { drawOnChartArea: false, tickLength: 5, color: token("border-strong") },
    ticks: { maxRotation: 0, padding: 4, callback: (value) => labelAt.get(Number(value)) },
  };
}

function pointText(name: string | undefined, value: number): string {
  return `${name}: ${formatNumber(value)}`;
}

function legendOf({ series }: Plot): NonNullable<ChartOptions["plugins"]>["legend"] {
  return { display: series.length > 1, position: "bottom" };
}

function barChart(plot: Plot, { stacked }: ChartSpec): ChartConfiguration<"bar"> {
  const { labels, series } = plot;
  // Long names read best beside their bars.
  const isSideways =
    !series.some(({ isApart }) => isApart) &&
    labels.length <= 15 &&
    labels.length * Math.max(...labels.map(({ length }) => length)) > 110;
  const [across, along] = [labelAxis(plot, stacked), valueAxis(stacked, true)];
  const datasets = series.map((one, index) => ({
    ...datasetOf(one),
    data: one.values,
    backgroundColor: colour(index),
    borderRadius: stacked ? 0 : 3,
    maxBarThickness: 64,
  }));
  return {
    type: "bar",
    data: { labels, datasets },
    options: {
      indexAxis: isSideways ? "y" : "x",
      interaction: { mode: "index", axis: isSideways ? "y" : "x", intersect: false },
      scales: isSideways ? { x: along, y: across } : { x: across, y: along, ...rightAxis(plot, true) },
      plugins: {
        legend: legendOf(plot),
        tooltip: {
          callbacks: { label: ({ dataset, raw }) => (raw === null ? [] : pointText(dataset.label, Number(raw))) },
        },
      },
    },
  };
}

function lineChart(plot: Plot): ChartConfiguration<"line", { x: number; y: number }[]> {
  const { labels, positions, series } = plot;
  const datasets = series.map((one, index) => {
    const data = one.values.flatMap((y, at) =>
      y === null ? [] : [{ x: positions?.[at] ?? at, y, label: labels[at] }],
    );
    return {
      ...datasetOf(one),
      data,
      borderColor: colour(index),
      backgroundColor: colour(index),
      borderWidth: data.length <= MOST_THICK_POINTS ? 2 : 1,
      borderJoinStyle: "round" as const,
      pointRadius: data.length <= MOST_MARKED_POINTS ? 2 : 0,
      pointHoverRadius: 4,
    };
  });
  return {
    type: "line",
    data: { labels: positions ? undefined : labels, datasets },
    options: {
      parsing: false,
      interaction: { mode: "nearest", axis: "x", intersect: false },
      scales: {
        x: positions ? continuousAxis(plot, positions) : labelAxis(plot, false),
        y: valueAxis(false, false),
        ...rightAxis(plot, false),
      },
      plugins: {
        legend: legendOf(plot),
        // Keeps the highest and lowest value of each pixel, so the line looks the same.
        decimation: { enabled: true, algorithm: "min-max" },
        tooltip: {
          callbacks: {
            title: ([item]) => (item?.raw as { label: string } | undefined)?.label,
            label: ({ dataset, parsed }) => pointText(dataset.label, Number(parsed.y)),
          },
        },
      },
    },
  };
}

function pieChart({ labels, series, hasRest }: Plot): ChartConfiguration<"pie"> {
  const data = series[0]?.values.map((value) => value ?? 0) ?? [];
  const total = data.reduce((one, other) => one + other, 0);
  const share = (index: number): string => `${((100 * (data[index] ?? 0)) / total).toFixed(1)}%`;
  // By name, so that a slice has the colour that its name has in other charts.
  const names = hasRest
    ? [...labels.slice(0, -1).sort(compareNames), ...labels.slice(-1)]
    : labels.toSorted(compareNames);
  const backgroundColor = labels.map((label) => colour(names.indexOf(label)));
  return {
    type: "pie",
    data: {
      labels: labels.map((label, index) => `${shortened(label, LONGEST_LABEL)}  ${share(index)}`),
      datasets: [{ data, backgroundColor, borderColor: token("surface"), borderWidth: 2 }],
    },
    options: {
      layout: { padding: 4 },
      plugins: {
        legend: { position: "right" },
        tooltip: { callbacks: { label: ({ parsed }) => pointText(series[0]?.name, parsed) } },
      },
    },
  };
}

/** Draws in the colours of the present theme, and returns what undoes it. */
export function draw(canvas: HTMLCanvasElement, plot: Plot, spec: ChartSpec): () => void {
  applyTheme();
  const configure = spec.type === "pie" ? pieChart : spec.type === "line" ? lineChart : barChart;
  const chart = new Chart(canvas, configure(plot, spec) as ChartConfiguration);
  return () => chart.destroy();
}
