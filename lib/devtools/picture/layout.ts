import * as dagre from '@dagrejs/dagre';
import { walk } from '../../graph/walk.js';
import type { WorkflowDescription } from '../../inspect/description.js';
import { type Edge, edgeLabel, edgesOf, type End } from '../../inspect/edges.js';
import { shorten } from '../format.js';
import { boxOf, type StepBox } from './step-box.js';
import { textWidth } from './text-width.js';

/**
 * dagre works synchronously, and its time grows with the steps and with the span: the rows that
 * each edge descends, summed over all edges. A graph past either limit is not laid out.
 */
export const LIMITS = { steps: 200, span: 1500 };

const SIDE: StepBox = { width: 84, height: 32, tags: [] };
const LABEL_HEIGHT = 18;
const LONGEST_LABEL = 36;
/** A picture wider than this has to shrink on a laptop. */
const COMFORTABLE_WIDTH = 1300;

export interface Point {
  readonly x: number;
  readonly y: number;
}

/** `x` and `y` are its centre. */
export interface Rectangle extends Point {
  readonly width: number;
  readonly height: number;
}

export interface PlacedEdge extends Edge {
  readonly label: Rectangle & { readonly text: string };
  /** Where it passes each row of boxes or labels between its ends. */
  readonly via: readonly Point[];
}

export interface Layout {
  readonly width: number;
  readonly height: number;
  /** The axis along which values flow. */
  readonly flow: 'x' | 'y';
  readonly nodes: ReadonlyMap<End, StepBox & Rectangle>;
  readonly edges: readonly PlacedEdge[];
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

/** Gives nothing for a graph past the `LIMITS`. */
export function layOut(description: WorkflowDescription): Layout | undefined {
  if (description.steps.length > LIMITS.steps) return undefined;
  const links = edgesOf(description);
  const boxes = new Map<End, StepBox>(description.steps.map((step, i) => [i, boxOf(step)]));
  if (links.some(({ from }) => from === 'input')) boxes.set('input', SIDE);
  if (links.some(({ to }) => to === 'output')) boxes.set('output', SIDE);

  const rows = rowsOf([...boxes.keys()], links);
  const span = links.reduce((sum, { from, to }) => sum + rows.get(to)! - rows.get(from)!, 0);
  if (span > LIMITS.span) return undefined;
  return place(boxes, links, flowOf(boxes, rows));
}

/** Each node's row, if it stands as high as it can. dagre's own rows give no greater span. */
function rowsOf(ends: readonly End[], links: readonly Edge[]): Map<End, number> {
  const indexOf = new Map(ends.map((end, index) => [end, index]));
  const producers = ends.map((): number[] => []);
  for (const { from, to } of links) producers[indexOf.get(to)!]!.push(indexOf.get(from)!);
  const rows: number[] = [];
  for (const node of walk(producers).order) {
    rows[node] = producers[node]!.reduce((row, above) => Math.max(row, rows[above]! + 1), 0);
  }
  return new Map(ends.map((end, index) => [end, rows[index]!]));
}

/** Downwards, unless that is too wide and sideways is narrower: pages scroll best downwards. */
function flowOf(boxes: ReadonlyMap<End, StepBox>, rows: ReadonlyMap<End, number>): Layout['flow'] {
  const widths: number[] = [];
  for (const [end, row] of rows) widths[row] = (widths[row] ?? 0) + boxes.get(end)!.width + 24;
  const [downwards, sideways] = [Math.max(...widths), widths.length * 300];
  return downwards > COMFORTABLE_WIDTH && sideways < downwards ? 'x' : 'y';
}

function place(boxes: ReadonlyMap<End, StepBox>, links: readonly Edge[], flow: 'x' | 'y'): Layout {
  const { Graph, layout } = dagre as unknown as Dagre;
  // dagre writes its results into these objects, in place of the zeros.
  const whole = { width: 0, height: 0, rankdir: flow === 'y' ? 'TB' : 'LR' };
  const nodes = new Map([...boxes].map(([end, box]) => [end, { ...box, x: 0, y: 0 }]));
  const labels = links.map((link) => {
    const text = shorten(edgeLabel(link), LONGEST_LABEL);
    const size = { width: textWidth(text, 11) + 12, height: LABEL_HEIGHT };
    return { text, ...size, labelpos: 'c', x: 0, y: 0, points: [] as Point[] };
  });

  const graph = new Graph({ multigraph: true });
  const gaps = { ranksep: flow === 'y' ? 52 : 72, nodesep: 20, edgesep: 12 };
  graph.setGraph(Object.assign(whole, gaps, { marginx: 12, marginy: 12 }));
  for (const [end, node] of nodes) graph.setNode(`n${end}`, node);
  links.forEach(({ from, to }, i) => graph.setEdge(`n${from}`, `n${to}`, labels[i]!, `e${i}`));
  layout(graph);

  const edges = labels.map((label, i) => ({ ...links[i]!, label, via: label.points.slice(1, -1) }));
  return { width: Math.ceil(whole.width), height: Math.ceil(whole.height), flow, nodes, edges };
}
