import { now } from '../../events/event-hub.js';
import type { PlannedStep } from '../../graph/plan.js';
import { WorkflowError } from '../../model/errors.js';
import { undoOf } from '../../model/step-options.js';
import { Cancellation } from '../../support/cancellation.js';
import { withDeadline } from '../../support/deadline.js';
import { andThen, isThenable, type MaybePromise, orElse } from '../../support/maybe-async.js';
import { InnerRuns, type LinkedRun } from '../inner-runs.js';
import { argumentsFor, methodOf, outcomeOf } from '../method.js';
import { retryAfter } from '../retries.js';
import type { Owner } from '../scope.js';
import type { StepLog } from '../step-log.js';
import type { Success } from '../checkpoints/journal.js';

interface Host extends LinkedRun {
  readonly stepLog: StepLog;
  ownerOf(step: PlannedStep): MaybePromise<Owner>;
  holdComponent(step: PlannedStep, work: PromiseLike<unknown>): void;
}

/** Calls a step's `compensate`, and gives whether that worked. A failure is logged. */
export function undo(run: Host, success: Success): Promise<boolean> {
  const work = () => undoAndReport(run, success);
  return success.context?.runInAsyncScope(work) ?? work();
}

async function undoAndReport(run: Host, success: Success): Promise<boolean> {
  const { step, item } = success;
  const { trace, job } = run;
  const startedAt = now();
  const work = async () => {
    await andThen(run.ownerOf(step), (owner) => makeAttempts(run, owner, success));
  };
  const traced = trace ? () => trace.inUndo(step, item, work) : work;
  try {
    await (job?.aroundUndo ? job.aroundUndo(traced) : traced());
  } catch (error) {
    trace?.compensated(step, item, startedAt, { error });
    run.stepLog.undoFailed(step, error);
    return false;
  }
  trace?.compensated(step, item, startedAt, undefined);
  return true;
}

function makeAttempts(run: Host, owner: Owner, success: Success): unknown {
  const { retry } = undoOf(success.step.options)!;
  let number = 0;
  const attempt = () => makeAttempt(run, owner, success, ++number);
  if (retry === undefined) return attempt();
  // Nothing cuts an undo's retries short, since the effect would stand.
  const retried = { job: run.job, cancellation: new Cancellation(), isFinal: () => false, attempt };
  return orElse(attempt, (error) => retryAfter(error, retry, retried));
}

function makeAttempt(run: Host, owner: Owner, success: Success, number: number): unknown {
  const { step, item, args, result } = success;
  const { method, timeout } = undoOf(step.options)!;
  // The run's own signal has aborted, and would cut the undo short.
  const cancellation = new Cancellation();
  const innerRuns = new InnerRuns('undo');
  const onAbort = cancellation.onAbort.bind(cancellation);
  const attempt = { run, item, number, cancellation, innerRuns, onAbort, isAbandoned: false };
  const params = argumentsFor(step, args, attempt);
  const returned = methodOf(owner, method, step, run.workflow).call(owner, result, ...params);
  const outcome = outcomeOf(returned, attempt);
  if (timeout === undefined || !isThenable(outcome)) return outcome;

  run.holdComponent(step, outcome);
  return withDeadline(outcome, timeout, () => {
    const what = `The undo of ${step.name} of workflow "${run.workflow}"`;
    const error = new WorkflowError(
      'TIMEOUT',
      `${what} took longer than its timeout of ${timeout} ms.`,
    );
    cancellation.abort(error);
    throw error;
  });
}
