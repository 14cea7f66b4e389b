import { formatCount, formatDuration, formatNumber } from '../format.js';
import type { Wait } from '../history/critical-path.js';
import type { ErrorSummary, StepRecord, Undo } from '../history/run-record.js';
import type { RunView, StepView } from '../history/run-view.js';
import { type Content, type Markup, markup } from '../markup.js';

/** A wait for a value needs no words: the graph shows it. */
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
    record.undo && undoNote(record.undo, run),
  ];
  return notes.filter(Boolean);
}

export function errorText({ name, message }: ErrorSummary): Markup {
  return markup`<samp><b>${name}</b>: ${message}</samp>`;
}

function whySkipped(
  { step }: StepView,
  { cause, reason }: NonNullable<StepRecord['skip']>,
  { producers }: RunView,
): Markup {
  const type = markup`<code>${cause}</code>`;
  const producer = producers.get(cause);
  const source = producer ? link(producer) : 'the input';
  if (reason === 'present')
    return markup`Runs only when there is no ${type}, and ${source} gave one.`;

  const isParam = step.params.some((param) => param.type === cause && param.kind !== 'optional');
  const need = isParam ? markup`Needs ${type}` : markup`Runs only when ${type} has a value`;
  if (producer?.outcome === 'skipped') return markup`${need}, but ${source} was skipped too.`;
  const how = producer?.record?.state === 'fallback' ? 'fell back to' : 'gave';
  return markup`${need}, but ${source} ${how} none.`;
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

function ending({ state, error, end }: StepRecord, { run }: RunView): Content {
  if (state === 'aborted') return 'Stopped because the run had failed.';
  if (state === 'restored') return 'An earlier attempt of the job saved its result.';
  if (error) return [state === 'fallback' && 'The fallback stood in. ', errorText(error)];
  if (!run.end) return undefined;
  if (!end) return 'Still running, though the run has failed.';
  return end.order > run.end.order && 'Finished after the run had failed.';
}

function undoNote({ calls, failures, firstError, from, to }: Undo, { run }: RunView): Content {
  if (firstError) {
    const which = calls > 1 && ` for ${formatNumber(failures)} of ${formatCount(calls, 'call')}`;
    return markup`The undo failed${which}. ${errorText(firstError)}`;
  }
  if (run.state === 'done') return `Undid ${formatCount(calls, 'attempt')} that ended too late.`;
  const what = calls > 1 ? `${formatCount(calls, 'call')} undone` : 'Undone';
  return `${what} in ${formatDuration(to - from)}.`;
}

function link({ index, step }: StepView): Markup {
  return markup`<a href="#step-${index}">${step.name}</a>`;
}
