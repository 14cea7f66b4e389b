import { walk } from '../../graph/walk.js';
import type { WorkflowDescription } from '../../inspect/description.js';
import { type Edge, edgeLabel, edgesOf, type End } from '../../inspect/edges.js';
import type { TwPriority } from '../../model/step-options.js';
import { shorten } from '../format.js';
import { PREFERRED_WIDTH, type Link, place, type Style } from './dagre.js';
import {
  type Axes,
  DOWNWARDS,
  type Point,
  type Rectangle,
  sidesOf,
  SIDEWAYS,
  type Size,
  spanning,
  textWidth,
} from './geometry.js';
import { type Route, routesOf } from './routes.js';
import { boxOf } from './step-box.js';

/**
 * dagre works synchronously, and its time grows with the steps and with the span: the rows that
 * each edge descends, summed over all edges. A graph past either limit is not laid out.
 */
export const LIMITS = { steps: 200, span: 1000 };

const SIDE: Size = { width: 72, height: 28 };
const LONGEST_LABEL = 36;
/** Labels are 11px, and bold on the critical path. */
const LABEL_SIZE_IN_BOLD = 11.7;
const ROW_WIDTH_SIDEWAYS = 270;

export interface PlacedEdge extends Edge {
  readonly label: Rectangle & { readonly text: string };
  readonly route: Route;
}

export interface Layout extends Size {
  readonly axes: Axes;
  readonly isCompact: boolean;
  readonly nodes: ReadonlyMap<End, Rectangle>;
  readonly edges: readonly PlacedEdge[];
  /** The rows of each phase, if there are several phases. */
  readonly bands: ReadonlyMap<TwPriority, Rectangle>;
}

/** Gives nothing for a graph past the `LIMITS`. */
export function layOut(description: WorkflowDescription): Layout | undefined {
  const { steps } = description;
  if (steps.length > LIMITS.steps) return undefined;
  const edges = edgesOf(description);
  const rows = rowsOf(description, edges);
  const texts = labelsOf(description, edges);
  const links = [
    ...edges.map(({ from, to }, i): Link => {
      const label = { width: textWidth(texts[i]!, LABEL_SIZE_IN_BOLD) + 12, height: 18 };
      return { from, to, label, rows: rows.get(to)! - rows.get(from)! };
    }),
    ...hiddenLinks(rows, edges),
  ];
  if (links.reduce((span, link) => span + link.rows, 0) > LIMITS.span) return undefined;

  const hasPhases = steps[0]?.phase !== steps.at(-1)?.phase;
  const sizesOf = (isCompact: boolean) =>
    new Map(
      [...rows.keys()].map((end) => [
        end,
        typeof end === 'number' ? boxOf(steps[end]!, isCompact) : SIDE,
      ]),
    );
  const isCompact = fullestRow(sizesOf(false), rows) > PREFERRED_WIDTH;
  const sizes = sizesOf(isCompact);
  const axes = axesFor(sizes, rows);
  const style: Style = { axes, isCompact, margin: marginOf(axes, hasPhases) };
  const { nodes, links: placed, ...size } = place(sizes, links, style);
  const paths = edges.map((edge, i) => ({ ...edge, ...placed[i]! }));
  stretch(
    nodes,
    'input',
    axes,
    paths.flatMap(({ from, via }) => (from === 'input' ? via[0]! : [])),
  );
  stretch(
    nodes,
    'output',
    axes,
    paths.flatMap(({ to, via }) => (to === 'output' ? via.at(-1)! : [])),
  );

  const routes = routesOf(nodes, paths, axes);
  return {
    ...size,
    axes,
    isCompact,
    nodes,
    edges: edges.map((edge, i) => ({
      ...edge,
      label: { ...paths[i]!.label, text: texts[i]! },
      route: routes[i]!,
    })),
    bands: hasPhases ? bandsOf(description, nodes, axes, size) : new Map(),
  };
}

/** A step goes by its method alone, since the edge begins at a box that names the component. */
function labelsOf({ steps }: WorkflowDescription, edges: readonly Edge[]): string[] {
  const methods = new Map(steps.map(({ name, method }) => [name, method]));
  return edges.map((edge) => {
    const text = edgeLabel(edge).replace(/[^\s(),?]+/g, (word) => methods.get(word) ?? word);
    return shorten(text, LONGEST_LABEL);
  });
}

/** Unseen links that hold each step that takes nothing in its row. */
function hiddenLinks(rows: ReadonlyMap<End, number>, edges: readonly Edge[]): Link[] {
  const takers = new Set(edges.map(({ to }) => to));
  const [top] = rows.keys();
  return [...rows]
    .filter(([end, row]) => row > 0 && !takers.has(end))
    .map(([to, row]) => ({ from: top!, to, rows: row, label: { width: 0, height: 0 } }));
}

function fullestRow(sizes: ReadonlyMap<End, Size>, rows: ReadonlyMap<End, number>): number {
  const widths: number[] = [];
  for (const [end, row] of rows) widths[row] = (widths[row] ?? 0) + sizes.get(end)!.width + 20;
  return Math.max(...widths);
}

/** Downwards, unless that is too wide and sideways is narrower: pages scroll best downwards. */
function axesFor(sizes: ReadonlyMap<End, Size>, rows: ReadonlyMap<End, number>): Axes {
  const sideways = Math.max(PREFERRED_WIDTH, Math.max(...rows.values()) * ROW_WIDTH_SIDEWAYS);
  return fullestRow(sizes, rows) > sideways ? SIDEWAYS : DOWNWARDS;
}

/** Leaves room for the bands and their names. */
function marginOf(axes: Axes, hasPhases: boolean): Point {
  if (!hasPhases) return { x: 36, y: 12 };
  return axes === DOWNWARDS ? { x: 84, y: 14 } : { x: 16, y: 48 };
}

/** Makes the input or the output a bar as broad as its edges, which can then be straight. */
function stretch(nodes: Map<End, Rectangle>, side: End, axes: Axes, reach: readonly Point[]): void {
  const box = nodes.get(side);
  if (!box) return;
  const places = reach.map((point) => point[axes.across]);
  const [first, last] = [Math.min(...places), Math.max(...places)];
  const overhang = Math.max(20, (SIDE[axes.breadth] - (last - first)) / 2);
  nodes.set(side, spanning(axes, sidesOf(box, axes.along), [first - overhang, last + overhang]));
}

function bandsOf(
  { steps }: WorkflowDescription,
  nodes: ReadonlyMap<End, Rectangle>,
  axes: Axes,
  whole: Size,
): Map<TwPriority, Rectangle> {
  const bands = new Map<TwPriority, Rectangle>();
  for (const [index, { phase }] of steps.entries()) {
    const [near, far] = sidesOf(nodes.get(index)!, axes.along);
    const soFar = bands.has(phase) ? sidesOf(bands.get(phase)!, axes.along) : [];
    bands.set(phase, spanning(axes, [near - 13, far + 13, ...soFar], [1, whole[axes.breadth] - 1]));
  }
  return bands;
}

/**
 * Puts each step in the first row in which it could start: below what it takes, and below all
 * steps of higher priority. So the steps of a row can run side by side. The input and the output,
 * if there are any, have a row each.
 */
function rowsOf({ steps }: WorkflowDescription, edges: readonly Edge[]): Map<End, number> {
  const producers = steps.map((): number[] => []);
  for (const { from, to } of edges) {
    if (typeof from === 'number' && typeof to === 'number') producers[to]!.push(from);
  }
  const rows = new Map<End, number>();
  if (edges.some(({ from }) => from === 'input')) rows.set('input', 0);

  const { order } = walk(producers);
  const nextRow = () => Math.max(-1, ...rows.values()) + 1;
  for (const phase of new Set(steps.map(({ phase }) => phase))) {
    const first = nextRow();
    for (const step of order.filter((index) => steps[index]!.phase === phase)) {
      rows.set(step, Math.max(first, ...producers[step]!.map((above) => rows.get(above)! + 1)));
    }
  }
  if (edges.some(({ to }) => to === 'output')) rows.set('output', nextRow());
  return rows;
}
