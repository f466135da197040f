import { type EdgeLabel, Graph, type GraphLabel, layout, type NodeLabel, type Point } from "@dagrejs/dagre";
import type { Size } from "../ui/hooks";

export interface Box extends Size {
  key: string;
}

export interface End {
  key: string;
  /** How far below the top of its box the line ends. The default is halfway. */
  offset?: number;
  /** Text beside the end, as for a cardinality. */
  mark?: string;
}

/** `left` is placed to the left of `right`. */
export interface Link {
  left: End;
  right: End;
  look?: "arrow" | "dashed" | "broken";
}

export interface Line {
  link: Link;
  path: string;
  marks: (Point & { text: string })[];
}

export interface Drawing extends Size {
  corners: Map<string, Point>;
  lines: Line[];
}

const MARGIN = 20;
const MARK_DISTANCE = 10;
const LOOP_WIDTH = 36;

/** Leaves and reaches each point level. */
function curveThrough([first = { x: 0, y: 0 }, ...rest]: Point[]): string {
  const curves = rest.map((to, index) => {
    const from = rest[index - 1] ?? first;
    const middle = (from.x + to.x) / 2;
    return `C${middle},${from.y} ${middle},${to.y} ${to.x},${to.y}`;
  });
  return `M${first.x},${first.y}${curves.join("")}`;
}

function lineOf(link: Link, left: NodeLabel, right: NodeLabel, route: Point[]): Line {
  const isLoop = link.left.key === link.right.key;
  // Only a cycle can put the ends the other way round.
  const direction = (left.x ?? 0) <= (right.x ?? 0) ? 1 : -1;
  const endAt = ({ x = 0, y = 0, width, height }: NodeLabel, { offset, mark }: End, side: number) => {
    const point = { x: x + (side * width) / 2, y: y - height / 2 + (offset ?? height / 2) };
    return { ...point, marks: mark ? [{ x: point.x + side * MARK_DISTANCE, y: point.y - 5, text: mark }] : [] };
  };
  const [from, to] = [endAt(left, link.left, direction), endAt(right, link.right, isLoop ? 1 : -direction)];
  // A route has a point in each gap between columns of boxes. Only one that passes a column needs them.
  const detour =
    route.length > 3
      ? route
          .slice(2, -2)
          .flatMap(({ x, y }, index) =>
            index % 2 ? [] : [-1, 1].map((side) => ({ x: x + (side * direction * left.width) / 2, y })),
          )
      : [];
  const path = isLoop
    ? `M${from.x},${from.y}C${from.x + LOOP_WIDTH},${from.y} ${to.x + LOOP_WIDTH},${to.y} ${to.x},${to.y}`
    : curveThrough([from, ...detour, to]);
  return { link, path, marks: [...from.marks, ...to.marks] };
}

export function arrange(boxes: Box[], links: Link[]): Drawing {
  const graph = new Graph<GraphLabel, NodeLabel, EdgeLabel>();
  graph.setGraph({ rankdir: "LR", nodesep: 20, ranksep: 64, marginx: MARGIN + LOOP_WIDTH / 2, marginy: MARGIN });
  for (const { key, width, height } of boxes) {
    graph.setNode(key, { width, height });
  }
  const drawn = links.filter(({ left, right }) => graph.hasNode(left.key) && graph.hasNode(right.key));
  for (const { left, right } of drawn.filter((link) => link.left.key !== link.right.key)) {
    graph.setEdge(left.key, right.key, {});
  }
  layout(graph);
  const corners = boxes.map(({ key, width, height }): [string, Point] => {
    const { x = 0, y = 0 } = graph.node(key);
    return [key, { x: x - width / 2, y: y - height / 2 }];
  });
  const lines = drawn.map((link) => {
    const [left, right] = [link.left.key, link.right.key];
    return lineOf(link, graph.node(left), graph.node(right), graph.edge(left, right)?.points ?? []);
  });
  const { width = 0, height = 0 } = graph.graph();
  return { width, height, corners: new Map(corners), lines };
}
