import type { WorkflowDescription } from '../../inspect/description.js';
import { type Edge, edgeLabel, type End } from '../../inspect/edges.js';
import { formatDuration } from '../format.js';
import type { RunView, StepView } from '../history/run-view.js';
import { classes, type Markup, markup } from '../markup.js';
import { iconFor, wordFor } from '../outcomes.js';
import { type Axes, type Rectangle, SIDEWAYS } from './geometry.js';
import type { Layout, PlacedEdge } from './layout.js';
import type { Route } from './routes.js';
import { drawBox } from './step-box.js';

/** Each points right, with its tip at the origin. */
const HEADS: Record<Edge['kind'], string> = {
  plain: 'M-9 0h2M-1 0l-6-3v6z',
  optional: 'M-9 0h2M-1 0l-6-3v6z',
  each: 'M-1 0l-5-3.2v6.4zM-7 0l-5-3.2v6.4z',
  if: 'M-9 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0',
  unless: 'M-9-3.5l7 7M-9 3.5l7-7',
  after: 'M-9 0h6M-3-4.5v9',
};

/** A picture shrinks to fit its frame, but not below this scale, where its text gets too small. */
const SMALLEST_SCALE = 0.55;
/** About how much of a wide window is not the picture's. */
const AROUND_PICTURE = 370;

export function drawGraph(description: WorkflowDescription, layout: Layout, run?: RunView): Markup {
  const { width, height, nodes, bands, axes, isCompact } = layout;
  const lines = layout.edges.map((edge) => {
    const state = run && stateOf(edge, run);
    const names = classes(edge.kind, state, `at-${edge.from}`, `at-${edge.to}`);
    return { edge, names, isCritical: state === 'critical' };
  });
  // What is drawn later lies on top.
  lines.sort((a, b) => Number(a.isCritical) - Number(b.isCritical));

  const node = (end: End) => {
    const box = nodes.get(end);
    if (!box) return undefined;
    if (typeof end !== 'number') return drawSide(end, box);
    const [step, view] = [description.steps[end]!, run?.steps[end]];
    const names = classes('node step', view?.outcome, view?.isCritical && 'critical');
    return markup`
      <a id="node-${end}" class="${names}" href="#step-${end}" transform="${cornerOf(box)}">
        <title>${step.name}${view && `: ${statusOf(view)}`}</title>${drawBox(step, isCompact, view)}
      </a>`;
  };
  const inReadingOrder = [...nodes].sort(
    ([, a], [, b]) => a[axes.along] - b[axes.along] || a[axes.across] - b[axes.across],
  );
  return markup`
    <svg class="graph" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}"
      role="group" aria-label="The steps of ${description.name}, and what each takes">
      ${[...bands].map(([phase, band]) => drawBand(phase, band))}
      ${lines.map(({ edge, names }) => drawLine(edge.kind, edge.route, names, axes))}
      ${lines.map(({ edge, names }) => drawLabel(edge, names))}
      ${inReadingOrder.map(([end]) => node(end))}
    </svg>`;
}

/** The rules that depend on the graph: how it scales, and the edges that each node lights up. */
export function graphStyles({ width, nodes }: Layout): string {
  const lit = [...nodes.keys()].map(
    (end) => `.graph:has(#node-${end}:is(:hover, :focus-visible)) .at-${end}`,
  );
  return `.graph { min-width: ${Math.round(width * SMALLEST_SCALE)}px }
    @media (min-width: ${width + AROUND_PICTURE}px) { .zoom { display: none } }
    ${lit.join(',')} { --presence: 1 }`;
}

function drawLine(kind: Edge['kind'], route: Route, names: string, axes: Axes): Markup {
  const { path, tip } = route;
  return markup`
    <g class="edge ${names}">
      <path class="line" d="${path}"/>
      <path class="head" d="${HEADS[kind]}"
        transform="translate(${tip.x} ${tip.y}) rotate(${axes.along === 'y' ? 90 : 0})"/>
    </g>`;
}

function drawLabel(edge: PlacedEdge, names: string): Markup {
  const { label } = edge;
  return markup`
    <g class="label ${names}" transform="${cornerOf(label)}">
      ${label.text !== edgeLabel(edge) && markup`<title>${edgeLabel(edge)}</title>`}
      <rect width="${label.width}" height="${label.height}" rx="${label.height / 2}"/>
      <text x="${label.width / 2}" y="13">${label.text}</text>
    </g>`;
}

function drawSide(side: 'input' | 'output', box: Rectangle): Markup {
  return markup`
    <g id="node-${side}" class="node side" transform="${cornerOf(box)}">
      <rect width="${box.width}" height="${box.height}" rx="14"/>
      <text x="${box.width / 2}" y="${box.height / 2 + 4}">${side}</text>
    </g>`;
}

function drawBand(phase: string, band: Rectangle): Markup {
  return markup`
    <g class="band" transform="${cornerOf(band)}">
      <rect width="${band.width}" height="${band.height}" rx="14"/>
      <text x="14" y="22">${phase} <tspan x="14" dy="14">priority</tspan></text>
    </g>`;
}

function cornerOf({ x, y, width, height }: Rectangle): Markup {
  return markup`translate(${x - width / 2} ${y - height / 2})`;
}

function statusOf({ outcome, duration, isCritical }: StepView): string {
  const took = duration !== undefined && formatDuration(duration);
  const parts = [wordFor(outcome).toLowerCase(), took, isCritical && 'on the critical path'];
  return parts.filter(Boolean).join(', ');
}

/** An edge is idle when no value went along it into a step that ran, or into the output. */
function stateOf({ from, to }: Edge, { run, steps }: RunView): 'critical' | 'idle' | undefined {
  const [source, target] = [from, to].map((end) =>
    typeof end === 'number' ? steps[end] : undefined,
  );
  if (target?.isCritical && (target.wait ? target.wait.on === from : !source)) return 'critical';
  const ran = (step: StepView | undefined) => !step || step.duration !== undefined;
  if (!ran(source) || !ran(target) || (!target && run.state !== 'done')) return 'idle';
  const isLast = () => !steps.some(({ isCritical, wait }) => isCritical && wait?.on === from);
  return !target && source?.isCritical && isLast() ? 'critical' : undefined;
}

const MEANINGS: Record<Edge['kind'], string> = {
  plain: 'Required',
  optional: 'Optional',
  each: 'Once per item',
  if: 'Only if it has a value, or the one named',
  unless: 'Only if it has none',
  after: 'After it has succeeded',
};

/** Explains the kinds of edge and outcome that are in the picture, and no others. */
export function drawLegend({ edges }: Layout, run: RunView | undefined): Markup {
  const kinds = (Object.keys(MEANINGS) as Edge['kind'][]).filter((kind) =>
    edges.some((edge) => edge.kind === kind),
  );
  const outcomes = [...new Set(run?.steps.map(({ outcome }) => outcome))];
  return markup`
    <ul class="legend" aria-label="Legend">
      ${kinds.map((kind) => markup`<li>${sample(kind, kind)}${MEANINGS[kind]}</li>`)}
      ${run && markup`<li>${sample('plain', 'critical')}Critical path</li>`}
      ${outcomes.map((outcome) => markup`<li>${iconFor(outcome)}${wordFor(outcome)}</li>`)}
    </ul>`;
}

function sample(kind: Edge['kind'], names: string): Markup {
  const line = drawLine(kind, { path: 'M2 6H25', tip: { x: 34, y: 6 } }, names, SIDEWAYS);
  return markup`<svg width="35" height="12" aria-hidden="true">${line}</svg>`;
}
