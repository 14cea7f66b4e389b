// Decides what becomes of each success of a step with an undo: the run keeps it, or it came too late.
import type { PlannedStep } from '../../graph/plan.js';
import { rootOf, type RunHandle, track } from '../run-handle.js';
import { sameAs } from './same-result.js';
import type { Success } from './success.js';

/** For the success that a run goes on with. */
export function keepForUndo(run: RunHandle, success: Success): void {
  // The step has outlasted the wait of a failed run.
  if (run.lifecycle.hasStoppedWaiting) return undoAfterFailure(run, success);
  if (success.key) run.keys().record.use(success);
  const { journal } = rootOf(run);
  run.undoLog().add(success, run, journal?.placeOf(success, run.outer === undefined));
  run.job?.otherAttempts.noteUse(success);
}

/**
 * Leaves a success to whichever other attempt of the job got the same effect, and undoes it if none
 * did. That is known only after this attempt has ended, so nothing waits for it.
 */
export function undoUnlessUsed(run: RunHandle, success: Success, isOneEffect: boolean): void {
  const { step } = success;
  run.job!.undoPutOff(success);
  const decide = async () => {
    const isUsed = await run.job!.otherAttempts.haveUsed(success, isOneEffect);
    if (!isUsed) await run.undo(success, { reason: 'unused' });
    else if (step.options.idempotent === undefined) run.stepLog.keptLateSuccess(step);
  };
  const decided = decide().catch((error: unknown) => run.stepLog.leftToJob(step, error));
  run.holdComponent(step, decided);
}

/** For a success that came too late for a call that failed. A job's next attempt may yet use it. */
function undoAfterFailure(run: RunHandle, success: Success): void {
  const { idempotent } = success.step.options;
  // Without `idempotent`, only an equal result shows that two attempts got one effect. Results are
  // compared for the job's own steps, if their attempt no longer waits for them.
  const mayBeUsed = idempotent ?? (run.lifecycle.hasStoppedWaiting && !run.outer);
  if (run.job && mayBeUsed) undoUnlessUsed(run, success, idempotent === true);
  else undoInBackground(run, success);
}

/** For a success that the run does not use, whatever its outcome. */
function undoInBackground(run: RunHandle, success: Success): void {
  track(run, success.step, run.undo(success), () => true);
}

/**
 * The successes of one call that came after it had given up on their attempts. Each may be an
 * effect of its own, or the very one that a later attempt reported and the run went on with.
 */
export class LateSuccesses {
  private areExpected = false;
  private readonly waiting: Success[] = [];
  private outcome: 'succeeded' | 'failed' | undefined = undefined;
  /** Set if the call went on with the result of an attempt, and not that of a fallback. */
  private isUsed: ((result: unknown) => boolean) | undefined = undefined;
  private hasUndone = false;

  constructor(
    private readonly step: PlannedStep,
    private readonly run: RunHandle,
  ) {}

  /** Called when an attempt is abandoned. Until then, no result needs to be kept for comparison. */
  expect(): void {
    this.areExpected = true;
  }

  /** Notes the success that the call goes on with. */
  use({ result }: Success): void {
    if (!this.areExpected) return;
    const { idempotent } = this.step.options;
    this.isUsed = idempotent === undefined ? sameAs(result, this.run.codecs) : () => idempotent;
  }

  add(success: Success): void {
    this.expect();
    if (this.outcome || this.step.options.idempotent === false) this.decide(success);
    else this.waiting.push(success);
  }

  end(outcome: 'succeeded' | 'failed'): void {
    this.outcome = outcome;
    for (const success of this.waiting.splice(0)) this.decide(success);
  }

  private decide(success: Success): void {
    const { step, run } = this;
    const { idempotent } = step.options;
    if (this.isUsed?.(success.result)) {
      if (idempotent === undefined) run.stepLog.keptLateSuccess(step);
    } else if (!(idempotent && this.hasUndone)) {
      this.hasUndone = true;
      if (this.outcome === 'failed') undoAfterFailure(run, success);
      else undoInBackground(run, success);
    }
  }
}
