import type { Failure } from './failure.js';
import type { Lifecycle } from './lifecycle.js';
import type { Undo } from './undo/undo-log.js';

/** A run that was started with `parent`, as the attempt that started it sees it. */
export interface InnerRun {
  readonly lifecycle: Lifecycle;
  /** The undos that it gave to the outer run when it succeeded. */
  readonly handedOver: readonly Undo[];
  /** Whether the outer run must let it end before undoing anything. */
  precedesUndo(): boolean;
}

/** The runs that one attempt at a step, or at its undo, has started. */
export class InnerRuns {
  /** Set once the step has gone on without this attempt. */
  discarded: Failure | undefined = undefined;
  started = 0;
  /** Those in progress, and those that have handed undos over. */
  private runs: Set<InnerRun> | undefined = undefined;

  /** Runs that an undo starts are never undone by the outer run. */
  constructor(readonly areOfUndo = false) {}

  /** Gives the run's position, from 1. */
  add(run: InnerRun): number {
    (this.runs ??= new Set()).add(run);
    return ++this.started;
  }

  delete(run: InnerRun): void {
    this.runs!.delete(run);
  }

  /** Fails the runs that are in progress, and gives those that have undos. */
  discard(error: unknown): InnerRun[] {
    this.discarded = { error };
    const runs = [...(this.runs ?? [])];
    for (const { lifecycle } of runs) lifecycle.fail(error);
    return runs.filter(({ lifecycle }) => lifecycle.rules.hasUndos);
  }
}
