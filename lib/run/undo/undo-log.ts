import { now } from '../../events/event-hub.js';
import type { PlannedStep } from '../../graph/plan.js';
import { Cancellation } from '../../support/cancellation.js';
import { logError } from '../../support/log.js';
import { messageOf } from '../../support/text.js';
import { withSignal } from '../call.js';
import { outcomeOf } from '../observables.js';
import type { Run } from '../run.js';

/** A call of a step with `compensate` that succeeded. */
export interface Success {
  readonly step: PlannedStep;
  readonly item: number | undefined;
  readonly args: readonly unknown[];
  readonly result: unknown;
}

/** What one run would have to undo. */
export class UndoLog {
  private readonly successes: Success[] = [];

  constructor(private readonly run: Run) {}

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
    const undone = this.undo(success);
    if (!this.run.program.ownerOf(success.step)) this.run.scope.holdFor(undone);
  }

  /** Never rejects: a failure is logged. */
  private async undo({ step, item, args, result }: Success): Promise<void> {
    const { run } = this;
    const startedAt = now();
    // The run's own signal has aborted, and would cut the undo short.
    const unaborted = { cancellation: new Cancellation() };
    try {
      const owner = run.program.ownerOf(step) ?? (await run.scope.instanceOf(step.component));
      const params = withSignal(step, args, unaborted);
      await outcomeOf(owner[step.options.compensate as string]!(result, ...params), unaborted);
      run.trace?.compensated(step, item, startedAt, undefined);
    } catch (error) {
      run.trace?.compensated(step, item, startedAt, { error });
      const what = `${step.name} of workflow "${run.program.plan.name}" could not be undone`;
      logError(run.program.log, `${what}: ${messageOf(error)}`, error);
    }
  }
}
