import type { SourceDescription, StepDescription } from '../../inspect/description.js';
import { formatCount, formatDuration, formatNumber } from '../format.js';
import type { Wait } from '../history/critical-path.js';
import type { ErrorSummary, StepRecord, Undo } from '../history/run-record.js';
import type { RunView, StepView } from '../history/run-view.js';
import { type Content, type Markup, markup } from '../markup.js';

/** Why a step waited. A wait for a value gets no note, since the graph shows it. */
const WAITS: Record<Exclude<Wait['for'], 'value'>, string> = {
  phase: ', the last step of higher priority',
  exclusive: ' to finish, as exclusive steps run one at a time',
  slot: ' to finish, as the concurrency limit was reached',
  thread: ', which kept the event loop busy',
};

/** What there is to say about a step in a run, beyond its outcome and its time. */
export function notesOn(view: StepView, run: RunView): Content[] {
  const { record, wait } = view;
  if (!record) return [];
  if (record.skip) return [whySkipped(view, record.skip, run)];
  const notes = [
    wait &&
      wait.for !== 'value' &&
      view.isCritical &&
      markup`Waited for ${link(run.steps[wait.on]!)}${WAITS[wait.for]}.`,
    ...retryNotes(record),
    ending(record, run),
    record.undo && undoNote(record.undo, view, run),
  ];
  return notes.filter(Boolean);
}

export function errorText({ name, message }: ErrorSummary): Markup {
  return markup`<samp><b>${name}</b>: ${message}</samp>`;
}

function whySkipped(
  { step }: StepView,
  { cause, reason, expected }: NonNullable<StepRecord['skip']>,
  run: RunView,
): Markup {
  const source = markup`<code>${cause}</code>`;
  const producers = producersOf(cause, step, run);
  if (expected !== undefined) {
    const test = expected === 'a predicate' ? 'matches its predicate' : `is ${expected}`;
    return markup`Runs only when ${source} ${test}, and ${links(producers)} gave another value.`;
  }
  if (reason === 'present') {
    const givers = producers.filter((producer) => producer?.outcome !== 'skipped');
    return markup`Runs only when there is no ${source}, and ${links(givers, ' or ')} gave one.`;
  }

  const isCause = ({ type }: SourceDescription) => type === cause;
  const isParam = step.params.some((param) => isCause(param) && param.kind !== 'optional');
  const isAfter = !isParam && !step.constraints.some(isCause);
  const need = isParam
    ? markup`Needs ${source}`
    : isAfter
      ? markup`Runs after ${source}`
      : markup`Runs only when ${source} has a value`;
  const skipped = producers.filter((producer) => producer?.outcome === 'skipped');
  if (skipped.length > 0 && (isAfter || skipped.length === producers.length)) {
    return markup`${need}, but ${links(skipped)} ${skipped.length > 1 ? 'were' : 'was'} skipped too.`;
  }
  const fellBack = producers.length === 1 && producers[0]?.record?.state === 'fallback';
  return markup`${need}, but ${links(producers)} ${fellBack ? 'fell back to' : 'gave'} none.`;
}

/** The steps that one of a step's sources reads. `undefined` stands for the input. */
function producersOf(
  source: string,
  step: StepDescription,
  run: RunView,
): (StepView | undefined)[] {
  const sources = [...step.params, ...step.constraints, ...(step.after ?? [])];
  const from = sources.find(({ type }) => type === source)?.from;
  return from?.map((name) => run.byName.get(name)) ?? [run.producers.get(source)];
}

function links(producers: readonly (StepView | undefined)[], joint = ' and '): Content {
  if (producers.length === 0) return 'its source';
  return producers.map((one, i) => [i > 0 && joint, one ? link(one) : 'the input']);
}

function retryNotes({ retries }: StepRecord): Content[] {
  if (!retries) return [];
  const notes = retries.first.map(({ attempt, item, delay, error }) => {
    const which = item === undefined ? `Attempt ${attempt}` : `Item ${item}, attempt ${attempt}`;
    return markup`${which} failed, next in ${formatDuration(delay)}. ${errorText(error)}`;
  });
  const more = retries.count - retries.first.length;
  return [...notes, more > 0 && `And ${formatCount(more, 'more retry', 'more retries')}.`];
}

function ending({ state, error, end, isSettled }: StepRecord, { run }: RunView): Content {
  if (state === 'aborted') return 'Stopped because the run had failed.';
  if (state === 'restored') return 'An earlier attempt of the job saved its result.';
  if (error && isSettled)
    return ['The run went on, as the step is taken as settled. ', errorText(error)];
  if (error) return [state === 'fallback' && 'The fallback stood in. ', errorText(error)];
  if (!run.end) return undefined;
  if (!end) return 'Still running, though the run has failed.';
  return end.order > run.end.order && 'Finished after the run had failed.';
}

function undoNote(
  { calls, failures, firstError, from, to }: Undo,
  { outcome }: StepView,
  { run }: RunView,
): Content {
  if (firstError) {
    const which = calls > 1 && ` for ${formatNumber(failures)} of ${formatCount(calls, 'call')}`;
    return markup`The undo failed${which}. ${errorText(firstError)}`;
  }
  if (run.state === 'done' && outcome !== 'undone')
    return `Undid ${formatCount(calls, 'attempt')} that ended too late.`;
  const what = calls > 1 ? `${formatCount(calls, 'call')} undone` : 'Undone';
  const why = run.state === 'done' ? ', as the calling step or its run failed' : '';
  return `${what} in ${formatDuration(to - from)}${why}.`;
}

function link({ index, step }: StepView): Markup {
  return markup`<a href="#step-${index}">${step.name}</a>`;
}
