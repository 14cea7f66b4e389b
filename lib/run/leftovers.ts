import type { PlannedStep } from '../graph/plan.js';
import type { Wait } from './wait.js';

interface Work {
  readonly step: PlannedStep;
  readonly precedesUndo: (() => boolean) | undefined;
}

/**
 * Work that a step has started and that may outlast it: attempts that timed out, undos in the
 * background and inner runs.
 */
export class Leftovers {
  private readonly pending = new Set<Work>();

  constructor(private readonly onWorkEnded: () => void) {}

  get steps(): PlannedStep[] {
    return [...this.pending].map(({ step }) => step);
  }

  /** Whether some of the work that `wait` is for is still going on. */
  prolongs(wait: Wait): boolean {
    if (wait.for !== 'steps') return wait.for === 'everything' && this.pending.size > 0;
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
}
