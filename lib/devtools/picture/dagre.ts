import * as dagre from '@dagrejs/dagre';
import type { End } from '../../inspect/edges.js';
import type { Axes, Point, Rectangle, Size } from './geometry.js';
import { squeeze } from './squeeze.js';

/** A picture wider than this has to shrink on a laptop. */
export const COMFORTABLE_WIDTH = 1200;

export interface Style {
  readonly axes: Axes;
  /** For a broad graph: narrow boxes, and more room between the rows. */
  readonly isCompact: boolean;
  readonly margin: Point;
}

/** An edge that must descend exactly `rows` rows. */
export interface Link {
  readonly from: End;
  readonly to: End;
  readonly rows: number;
  readonly label: Size;
}

export interface Placement extends Size {
  readonly nodes: Map<End, Rectangle>;
  /** For each link: its label, and where it passes each row of boxes or labels between its ends. */
  readonly links: { readonly label: Rectangle; readonly via: Point[] }[];
}

/** The part of dagre in use. Its own declarations do not resolve under `nodenext`. */
interface Dagre {
  Graph: new (options: { multigraph: true }) => {
    setGraph(settings: object): void;
    setNode(id: string, box: object): void;
    setEdge(from: string, to: string, label: object, id: string): void;
  };
  layout: (graph: object) => void;
}

/** Has dagre order each row so that few edges cross, and give everything its place. */
export function place(
  sizes: ReadonlyMap<End, Size>,
  links: readonly Link[],
  { axes, isCompact, margin }: Style,
): Placement {
  const { Graph, layout } = dagre as unknown as Dagre;
  // dagre writes its results into these objects, in place of the zeros.
  const blank = ({ width, height }: Size) => ({ width, height, x: 0, y: 0 });
  const nodes = new Map([...sizes].map(([end, size]) => [end, blank(size)]));
  const labels = links.map(({ label, rows }) => ({
    ...blank(label),
    labelpos: 'c',
    minlen: rows,
    points: [] as Point[],
  }));
  const whole = {
    width: 0,
    height: 0,
    marginx: margin.x,
    marginy: margin.y,
    nodesep: 20,
    edgesep: 12,
    rankdir: axes.along === 'y' ? 'TB' : 'LR',
    ranksep: isCompact ? 96 : 58,
  };

  const graph = new Graph({ multigraph: true });
  graph.setGraph(whole);
  for (const [end, node] of nodes) graph.setNode(`n${end}`, node);
  // Where crossings do not decide, dagre puts the last edge first.
  for (const [i, { from, to }] of [...links.entries()].reverse()) {
    graph.setEdge(`n${from}`, `n${to}`, labels[i]!, `e${i}`);
  }
  layout(graph);

  const placed = labels.map((label) => ({
    label,
    via: label.points
      .slice(1, -1)
      .map(({ x, y }) =>
        label.width > 0 && x === label.x && y === label.y ? label : { x, y, width: 0 },
      ),
  }));
  if (axes.along === 'y' && whole.width > COMFORTABLE_WIDTH) {
    // The input and the output are stretched to meet their edges, so they pull at none.
    const stepAt = (end: End) => (typeof end === 'number' ? [nodes.get(end)!] : []);
    const chains = links.map(({ from, to }, i) => [
      ...stepAt(from),
      ...placed[i]!.via,
      ...stepAt(to),
    ]);
    const items = [...nodes.values(), ...placed.flatMap(({ via }) => via)];
    whole.width = squeeze(items, chains, COMFORTABLE_WIDTH, margin.x);
  }
  return { width: Math.ceil(whole.width), height: Math.ceil(whole.height), nodes, links: placed };
}
