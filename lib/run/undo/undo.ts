import { now } from '../../events/event-hub.js';
import { WorkflowError } from '../../model/errors.js';
import { undoOf } from '../../model/step-options.js';
import { Cancellation } from '../../support/cancellation.js';
import { withDeadline } from '../../support/deadline.js';
import { andThen, isThenable, orElse } from '../../support/maybe-async.js';
import { messageOf } from '../../support/text.js';
import type { Failure } from '../failure.js';
import { InnerRuns } from '../inner-runs.js';
import { argumentsFor, methodOf, outcomeOf } from '../method.js';
import { retryAfter } from '../retries.js';
import type { Attempt, RunHandle } from '../run-handle.js';
import type { Owner } from '../scope.js';
import { undoUnlessUsed } from './late-successes.js';
import type { Success, UndoRequest } from './success.js';

/** Calls a step's `compensate`, through the record of effects if the call has a key. Never rejects. */
export async function undo(
  run: RunHandle,
  success: Success,
  request: UndoRequest,
): Promise<Failure | undefined> {
  const callUndo = async () => {
    const work = () => undoAndReport(run, success);
    const failure = await (success.context?.runInAsyncScope(work) ?? work());
    if (request.onEnded) await request.onEnded();
    return failure;
  };
  const outcome = await (success.key
    ? run.keys().record.undo(success, run, request, callUndo)
    : callUndo());
  if (outcome === 'contested') return void undoUnlessUsed(run, success, true);
  if (!outcome && (run.job || run.outer)) run.keys().undone(success.step);
  return outcome;
}

async function undoAndReport(run: RunHandle, success: Success): Promise<Failure | undefined> {
  const { step, name } = success;
  const { trace, job } = run;
  const startedAt = now();
  const work = async () => {
    await andThen(run.ownerOf(step), (owner) => makeAttempts(run, owner, success));
  };
  const traced = trace ? () => trace.inUndo(step, name.item, work) : work;
  try {
    await (job?.aroundUndo ? job.aroundUndo(traced) : traced());
  } catch (error) {
    job?.undoFailed(success, error);
    trace?.compensated(step, name.item, startedAt, { error });
    run.stepLog.undoFailed(step, error);
    return { error };
  }
  trace?.compensated(step, name.item, startedAt, undefined);
  return undefined;
}

function makeAttempts(run: RunHandle, owner: Owner, success: Success): unknown {
  const { retry } = undoOf(success.step.options)!;
  let number = 0;
  const attempt = () => makeAttempt(run, owner, success, ++number);
  if (retry === undefined) return attempt();
  // Nothing cuts an undo's retries short, since the effect would stand.
  const retried = { job: run.job, cancellation: new Cancellation(), isFinal: () => false, attempt };
  return orElse(attempt, (error) => retryAfter(error, retry, retried));
}

function makeAttempt(run: RunHandle, owner: Owner, success: Success, number: number): unknown {
  const { step, name, args, result, key } = success;
  const { method, timeout } = undoOf(step.options)!;
  // The undo gets a signal of its own. The run's has aborted, and would cut it short.
  const cancellation = new Cancellation();
  const innerRuns = new InnerRuns(true);
  const attempt: Attempt = {
    run,
    name,
    number,
    isAbandoned: false,
    innerRuns: () => innerRuns,
    key: () => key!,
    useCancellation: () => cancellation,
    onAbort: (listener) => cancellation.onAbort(listener),
  };
  const params = argumentsFor(step, args, attempt);
  const returned = methodOf(owner, method, step, run.plan.name).call(owner, result, ...params);
  const outcome = outcomeOf(returned, attempt);
  if (timeout === undefined || !isThenable(outcome)) return outcome;

  run.holdComponent(step, outcome);
  return withDeadline(outcome, timeout, () => {
    const what = `The undo of ${step.name} of workflow "${run.plan.name}"`;
    const error = new WorkflowError(
      'TIMEOUT',
      `${what} took longer than its timeout of ${timeout} ms.`,
    );
    cancellation.abort(error);
    throw error;
  });
}

/** For a step that cannot be called again, because its undo has failed once more. */
export function unfinishedUndo(step: string, workflow: string, cause: unknown): WorkflowError {
  return new WorkflowError(
    'UNDO_FAILED',
    `${step} of workflow "${workflow}" cannot be called again, because its undo has failed. The ` +
      "undo may have worked all the same, so neither the step's idempotencyKey nor a new one is " +
      `safe. Each further attempt calls the undo again first. Its error was: ${messageOf(cause)}`,
    { cause },
  );
}
