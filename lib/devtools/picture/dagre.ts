import * as dagre from '@dagrejs/dagre';
import type { End } from '../../inspect/edges.js';
import type { Axes, Point, Rectangle, Size } from './geometry.js';

/** A picture wider than this has to shrink on a laptop. */
export const PREFERRED_WIDTH = 1200;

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
  if (axes.along === 'y' && whole.width > PREFERRED_WIDTH) {
    // The input and the output are stretched to meet their edges, so only steps count as ends here.
    const stepAt = (end: End) => (typeof end === 'number' ? [nodes.get(end)!] : []);
    const chains = links.map(({ from, to }, i) => [
      ...stepAt(from),
      ...placed[i]!.via,
      ...stepAt(to),
    ]);
    const items = [...nodes.values(), ...placed.flatMap(({ via }) => via)];
    whole.width = compress(items, chains, PREFERRED_WIDTH, margin.x);
  }
  return { width: Math.ceil(whole.width), height: Math.ceil(whole.height), nodes, links: placed };
}

const GAP = 12;
const SWEEPS = 30;

/** A box, a label, or a point that an edge passes. */
interface Item {
  x: number;
  readonly y: number;
  readonly width: number;
}

/**
 * dagre keeps edges straight at any cost in width. This moves the items of each row together, in
 * the same order, until all fits `wanted` or the fullest row. `chains` are the edges, each as the
 * items on it. Gives the new width.
 */
function compress(
  items: readonly Item[],
  chains: readonly Item[][],
  wanted: number,
  margin: number,
): number {
  const neighbours = new Map(items.map((item) => [item, [] as Item[]]));
  for (const chain of chains) {
    chain.forEach((item, i) =>
      neighbours.get(item)!.push(...[chain[i - 1] ?? [], chain[i + 1] ?? []].flat()),
    );
  }
  const byY = new Map<number, Item[]>(items.map(({ y }) => [y, []]));
  for (const item of items.toSorted((a, b) => a.x - b.x)) byY.get(item.y)!.push(item);
  const rows = [...byY].sort(([a], [b]) => a - b).map(([, row]) => row);
  const room = Math.max(wanted - 2 * margin, ...rows.map(widthOf));

  const shrink = room / Math.max(...items.map(({ x }) => x));
  for (const item of items) item.x *= shrink;
  const targetOf = (item: Item) => {
    const others = neighbours.get(item)!;
    return others.length > 0 ? others.reduce((sum, { x }) => sum + x, 0) / others.length : item.x;
  };
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    for (const row of rows) placeRow(row, row.map(targetOf), room);
    rows.reverse();
  }

  const left = Math.min(...items.map(({ x, width }) => x - width / 2));
  for (const item of items) item.x += margin - left;
  return Math.max(...items.map(({ x, width }) => x + width / 2)) + margin;
}

function widthOf(row: readonly Item[]): number {
  return row.reduce((sum, { width }) => sum + width + GAP, -GAP);
}

/** Puts each item as near to its target as its neighbours allow: those that collide move as one. */
function placeRow(row: readonly Item[], targets: readonly number[], room: number): void {
  // A block's shift is how far it is from where it would be if the row were packed to the left.
  const blocks: { shift: number; members: { item: Item; packedX: number }[] }[] = [];
  let used = 0;
  for (const [index, item] of row.entries()) {
    const packedX = used + item.width / 2;
    used += item.width + GAP;
    let block = { shift: targets[index]! - packedX, members: [{ item, packedX }] };
    while (blocks.length > 0 && blocks.at(-1)!.shift > block.shift) {
      const before = blocks.pop()!;
      const members = [...before.members, ...block.members];
      const sum = before.shift * before.members.length + block.shift * block.members.length;
      block = { shift: sum / members.length, members };
    }
    blocks.push(block);
  }
  const slack = room - widthOf(row);
  for (const { shift, members } of blocks) {
    for (const { item, packedX } of members) item.x = packedX + Math.min(Math.max(shift, 0), slack);
  }
}
