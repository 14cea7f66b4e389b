import { now } from '../../events/event-hub.js';
import type { PlannedStep } from '../../graph/plan.js';
import { Cancellation } from '../../support/cancellation.js';
import { type Log, logError } from '../../support/log.js';
import { isThenable, type MaybePromise } from '../../support/maybe-async.js';
import { messageOf } from '../../support/text.js';
import { outcomeOf, withSignal } from '../method.js';
import type { Owner } from '../scope.js';
import type { Trace } from '../trace.js';
import type { Journal, Success } from './journal.js';

/** What undoing needs of a run. */
export interface UndoHost {
  readonly workflow: string;
  readonly log: Log;
  readonly trace: Trace | undefined;
  readonly journal: Journal | undefined;
  ownerOf(step: PlannedStep): MaybePromise<Owner>;
  holdFor(step: PlannedStep, work: PromiseLike<unknown>): void;
}

/** What one run would have to undo. */
export class UndoLog {
  private readonly successes: Success[] = [];

  constructor(private readonly run: UndoHost) {}

  add(success: Success): void {
    this.successes.push(success);
    this.run.journal?.succeeded(success);
  }

  /** Undoes one at a time, latest first. With a journal, what it keeps for a later attempt stays. */
  async undoAll(cause: unknown): Promise<void> {
    const { journal } = this.run;
    const all = this.successes.splice(0).reverse();
    for (const success of journal ? await journal.toUndo(all, cause) : all) {
      await this.undo(success);
      await journal?.undone(success);
    }
  }

  /** For a success that the run does not use, whatever its outcome. Disposal waits for it. */
  undoInBackground(success: Success): void {
    this.run.holdFor(success.step, this.undo(success));
  }

  /** Never rejects: a failure is logged. */
  private async undo({ step, item, args, result }: Success): Promise<void> {
    const { run } = this;
    const startedAt = now();
    // The run's own signal has aborted, and would cut the undo short.
    const unaborted = { cancellation: new Cancellation() };
    try {
      const found = run.ownerOf(step);
      const owner = isThenable(found) ? await found : found;
      const params = withSignal(step, args, unaborted);
      await outcomeOf(owner[step.options.compensate as string]!(result, ...params), unaborted);
      run.trace?.compensated(step, item, startedAt, undefined);
    } catch (error) {
      run.trace?.compensated(step, item, startedAt, { error });
      const what = `${step.name} of workflow "${run.workflow}" could not be undone`;
      logError(run.log, `${what}: ${messageOf(error)}`, error);
    }
  }
}
