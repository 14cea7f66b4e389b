import type { PlannedStep } from '../graph/plan.js';

interface Work {
  readonly step: PlannedStep;
  readonly precedesUndo: (() => boolean) | undefined;
}

/**
 * What a run may have to wait for besides its running steps: abandoned attempts, undos in the
 * background and inner runs. It also keeps the timer that bounds the whole wait.
 */
export class StepWait {
  private readonly pending = new Set<Work>();
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(private readonly onWorkEnded: () => void) {}

  get steps(): PlannedStep[] {
    return [...this.pending].map(({ step }) => step);
  }

  get isEmpty(): boolean {
    return this.pending.size === 0;
  }

  /** Whether some of it must end before a failed run can undo its steps. */
  get delaysUndo(): boolean {
    for (const { precedesUndo } of this.pending) if (precedesUndo?.()) return true;
    return false;
  }

  add(step: PlannedStep, promise: PromiseLike<unknown>, precedesUndo?: () => boolean): void {
    const work = { step, precedesUndo };
    const end = () => {
      this.pending.delete(work);
      this.onWorkEnded();
    };
    this.pending.add(work);
    promise.then(end, end);
  }

  /** Only the first call counts. */
  limitTo(limit: number, giveUp: () => void): void {
    this.timer ??= setTimeout(giveUp, limit);
  }

  stopTimer(): void {
    clearTimeout(this.timer);
  }
}
