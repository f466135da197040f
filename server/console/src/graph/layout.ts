import { type EdgeLabel, Graph, type GraphLabel, layout, type NodeLabel, type Point } from "@dagrejs/dagre";
import type { Size } from "../ui/hooks";

export interface Box extends Size {
  key: string;
}

export interface End {
  key: string;
  /** How far below the top of its box the line ends. The default is halfway. */
  offset?: number;
  /** A cardinality, drawn as a bar or a crow's foot. */
  mark?: "one" | "many";
}

/** `left` is placed to the left of `right`. */
export interface Link {
  left: End;
  right: End;
  look?: "arrow" | "dashed" | "broken";
}

/** With SVG paths for itself and for the marks at its ends. */
export interface Line {
  link: Link;
  path: string;
  marks: string;
}

/** `x` and `y` are the top left corner. */
export type Frame = Point & Size;

export interface Drawing extends Size {
  frames: Map<string, Frame>;
  lines: Line[];
}

const MARGIN = 20;
const ROW_GAP = 20;
const COLUMN_GAP = 72;
/** A line runs level for this far at each end, to leave room for its mark. */
const STUB = 10;
const MARK_HEIGHT = 5;
const LOOP_WIDTH = 24;
const NOWHERE: Frame = { x: 0, y: 0, width: 0, height: 0 };

function heightOf(frames: Map<string, Frame>, { key, offset }: End): number {
  const { y, height } = frames.get(key) ?? NOWHERE;
  return y + (offset ?? height / 2);
}

/** dagre knows nothing of where on a box its lines end. So a column of leaves is restacked by that. */
function uncross(frames: Map<string, Frame>, links: Link[]): void {
  const farEnds = (key: string): End[] =>
    links.flatMap(({ left, right }) => (left.key === key ? [right] : right.key === key ? [left] : []));
  for (const x of new Set([...frames.values()].map((frame) => frame.x))) {
    const column = [...frames]
      .filter(([, frame]) => frame.x === x)
      .map(([key, frame]) => ({ frame, ends: farEnds(key) }));
    const hubs = new Set(column.flatMap(({ ends }) => ends.map(({ key }) => key)));
    if (hubs.size === 1 && column.every(({ ends }) => ends.length > 0)) {
      const level = (ends: End[]): number => Math.min(...ends.map((end) => heightOf(frames, end)));
      let y = Math.min(...column.map(({ frame }) => frame.y));
      for (const { frame } of column.sort((one, other) => level(one.ends) - level(other.ends))) {
        frame.y = y;
        y += frame.height + ROW_GAP;
      }
    }
  }
}

/** Leaves and reaches each point level. */
function curvesThrough(points: Point[]): string {
  const curves = points.slice(1).map((to, index) => {
    const from = points[index] ?? to;
    const middle = (from.x + to.x) / 2;
    return `C${middle},${from.y} ${middle},${to.y} ${to.x},${to.y}`;
  });
  return curves.join("");
}

/** Where a line meets a box, on its right side (1) or its left (-1). */
function portOf(frames: Map<string, Frame>, end: End, side: number): { edge: Point; stub: Point; mark: string } {
  const frame = frames.get(end.key) ?? NOWHERE;
  const [x, y] = [frame.x + (side > 0 ? frame.width : 0), heightOf(frames, end)];
  const stub = { x: x + side * STUB, y };
  const marks = {
    one: `M${x + side * STUB * 0.7},${y - MARK_HEIGHT}v${2 * MARK_HEIGHT}`,
    many: `M${x},${y - MARK_HEIGHT}L${stub.x},${y}L${x},${y + MARK_HEIGHT}`,
  };
  return { edge: { x, y }, stub, mark: end.mark ? marks[end.mark] : "" };
}

function lineOf(frames: Map<string, Frame>, link: Link, route: Point[]): Line {
  const [left = NOWHERE, right = NOWHERE] = [frames.get(link.left.key), frames.get(link.right.key)];
  const isLoop = left === right;
  // Only a cycle can put the ends the other way round.
  const direction = left.x <= right.x ? 1 : -1;
  const [from, to] = [portOf(frames, link.left, direction), portOf(frames, link.right, isLoop ? 1 : -direction)];
  // Between its ends, dagre's route has a point in each gap, and one in each column of boxes that it passes.
  const passes = route.slice(2, -2).filter((_, index) => index % 2 === 0);
  const detour = passes.flatMap(({ x, y }) =>
    [-1, 1].map((side) => ({ x: x + (side * direction * left.width) / 2, y })),
  );
  const [start, end] = [from.stub, to.stub];
  const between = isLoop
    ? `C${start.x + LOOP_WIDTH},${start.y} ${end.x + LOOP_WIDTH},${end.y} ${end.x},${end.y}`
    : curvesThrough([start, ...detour, end]);
  return { link, path: `M${from.edge.x},${from.edge.y}H${start.x}${between}H${to.edge.x}`, marks: from.mark + to.mark };
}

/** The boxes must all have the same width. */
export function arrange(boxes: Box[], links: Link[]): Drawing {
  const graph = new Graph<GraphLabel, NodeLabel, EdgeLabel>();
  graph.setGraph({ rankdir: "LR", nodesep: ROW_GAP, ranksep: COLUMN_GAP, marginx: MARGIN + STUB, marginy: MARGIN });
  for (const { key, width, height } of boxes) {
    graph.setNode(key, { width, height });
  }
  const drawn = links.filter(({ left, right }) => graph.hasNode(left.key) && graph.hasNode(right.key));
  const between = drawn.filter(({ left, right }) => left.key !== right.key);
  for (const { left, right } of between) {
    graph.setEdge(left.key, right.key, {});
  }
  layout(graph);
  const frames = new Map<string, Frame>();
  for (const { key, width, height } of boxes) {
    const { x = 0, y = 0 } = graph.node(key);
    frames.set(key, { x: x - width / 2, y: y - height / 2, width, height });
  }
  uncross(frames, between);
  const lines = drawn.map((link) => lineOf(frames, link, graph.edge(link.left.key, link.right.key)?.points ?? []));
  const { width = 0, height = 0 } = graph.graph();
  return { width, height, frames, lines };
}
