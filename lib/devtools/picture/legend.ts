import type { Edge } from '../../inspect/edges.js';
import type { RunView } from '../history/run-view.js';
import { type Markup, markup } from '../markup.js';
import { iconFor, wordFor } from '../outcomes.js';
import { SIDEWAYS } from './geometry.js';
import { drawLine } from './graph.js';
import type { Layout } from './layout.js';

const MEANINGS: Record<Edge['kind'], string> = {
  plain: 'Required',
  optional: 'Optional',
  each: 'Once per item',
  if: 'Only if it has a value',
  unless: 'Only if it has none',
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
