import { formatCount, formatDuration, formatNumber } from '../format.js';
import { hasRun } from '../history/run-record.js';
import type { RunView, StepView } from '../history/run-view.js';
import { classes, type Markup, markup } from '../markup.js';
import { iconFor, wordFor } from '../outcomes.js';
import { notesOn } from './notes.js';
import { MOST_ROWS, stepName } from './step-table.js';

/** The least width of a bar, in per cent, so that the quickest step still shows. */
const THINNEST = 0.5;

/** Turns milliseconds since the run began into per cent of the track. */
type Scale = (at: number) => number;

/** The steps of a run on one time axis, in the order in which they started. */
export function waterfall(view: RunView): Markup {
  const { steps, duration } = view;
  // Steps can outlast a run that failed.
  const extent = steps.reduce((latest, step) => Math.max(latest, endOf(step)), duration) || 1;
  const scale: Scale = (at) => (100 * at) / extent;
  const ticks = ticksUpTo(extent);
  const rule = (at: number, name: string) =>
    markup`<line class="${name}" x1="${scale(at)}%" x2="${scale(at)}%" y2="100%"/>`;
  const grid = [
    ticks.map((at) => rule(at, 'tick')),
    duration < extent && rule(duration, 'run-end'),
  ];

  const rows = rowsOf(steps).map((step) => {
    const notes = notesOn(step, view).map((note) => markup`<li>${note}</li>`);
    return markup`
      <li id="step-${step.index}" class="${classes('row', step.outcome, step.isCritical && 'critical')}">
        <span class="who">${iconFor(step.outcome)} ${stepName(step.step)}</span>
        <span class="outcome">${wordFor(step.outcome)}</span>
        <span class="took">${step.duration !== undefined && formatDuration(step.duration)}</span>
        <span class="mark">${step.isCritical && criticalMark}</span>
        <svg class="track" role="img" aria-label="${timingOf(step)}">${grid}${bars(step, scale)}</svg>
        ${notes.length > 0 && markup`<ul class="notes">${notes}</ul>`}
      </li>`;
  });
  const labels = ticks
    .filter((at) => scale(at) < 90)
    .map((at) => markup`<text x="${scale(at)}%" y="18">${formatDuration(at)}</text>`);
  const cut = `These are ${MOST_ROWS} of ${formatNumber(steps.length)} steps: those with errors, then the slowest.`;
  return markup`
    <section class="card" aria-labelledby="waterfall">
      <header><h2 id="waterfall">Waterfall</h2>${pathSummary(view)}</header>
      <div class="row axis" aria-hidden="true"><svg class="track">${labels}</svg></div>
      <ol class="waterfall">${rows}</ol>
      ${steps.length > MOST_ROWS && markup`<footer>${cut}</footer>`}
    </section>`;
}

const criticalMark = markup`<span role="img" aria-label="On the critical path"
  title="On the critical path">◆</span>`;

function pathSummary({ steps, duration }: RunView): Markup | undefined {
  const path = steps.filter((step) => step.isCritical && step.duration !== undefined);
  const [slowest] = path.toSorted((a, b) => b.duration! - a.duration!);
  if (!slowest) return undefined;
  const within = Math.min(slowest.duration!, duration - slowest.record!.start.at);
  const share =
    duration > 0 &&
    markup`, of which <b>${slowest.step.name}</b> took
    ${Math.round((100 * within) / duration)}% of the run`;
  return markup`<small><span class="mark" aria-hidden="true">◆</span> The critical path has
    ${formatCount(path.length, 'step')}${share}.</small>`;
}

function rowsOf(steps: readonly StepView[]): StepView[] {
  const hasError = ({ record }: StepView) => Number(record?.error !== undefined);
  const order = ({ record }: StepView) => record?.start.order ?? Number.MAX_SAFE_INTEGER;
  return steps
    .toSorted((a, b) => hasError(b) - hasError(a) || (b.duration ?? 0) - (a.duration ?? 0))
    .slice(0, MOST_ROWS)
    .sort((a, b) => order(a) - order(b) || a.index - b.index);
}

function bars({ record, duration = 0 }: StepView, scale: Scale): Markup | undefined {
  if (!record) return undefined;
  const { start, retries, undo } = record;
  const bar = (name: string, from: number, to: number) => {
    const width = Math.max(THINNEST, scale(to - from));
    const x = Math.min(scale(from), 100 - width);
    return markup`<rect class="${name}" x="${x}%" width="${width}%" y="10" height="12" rx="3"/>`;
  };
  const end = start.at + duration;
  // Under `each`, other items go on working while one waits to try again.
  const pauses = retries?.first.map(({ at, delay, item }) =>
    bar('pause', at, item === undefined ? Math.min(at + delay, end) : at),
  );
  const work = hasRun(record)
    ? bar('bar', start.at, end)
    : markup`<circle class="passed" cx="${scale(start.at)}%" cy="50%" r="3.5"/>`;
  return markup`${work}${pauses}${undo && bar('undo', undo.from, undo.to)}`;
}

function endOf({ record, duration = 0 }: StepView): number {
  return record ? Math.max(record.start.at + duration, record.undo?.to ?? 0) : 0;
}

function timingOf({ record }: StepView): string {
  return record ? `From ${formatDuration(record.start.at)} into the run` : 'Not started';
}

/** At most six round numbers, from 0. */
function ticksUpTo(extent: number): number[] {
  const magnitude = 10 ** Math.floor(Math.log10(extent / 6));
  const gap = [1, 2, 5, 10].map((factor) => factor * magnitude).find((one) => extent / one < 6)!;
  return Array.from({ length: Math.floor(extent / gap) + 1 }, (_, index) => index * gap);
}
