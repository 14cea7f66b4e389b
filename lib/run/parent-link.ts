import type { Plan, PlannedStep } from '../graph/plan.js';
import type { Place } from './effects/run-keys.js';
import type { InnerRun, InnerRuns } from './inner-runs.js';
import type { Lifecycle } from './lifecycle.js';
import { type Attempt, type RunHandle, track } from './run-handle.js';
import type { Scope } from './scope.js';
import type { UsedKey } from './undo/success.js';
import type { Undo, UndoLog } from './undo/undo-log.js';

/** What a `StepContext` that is passed as `parent` stands for. */
export interface Origin {
  readonly step: PlannedStep;
  readonly attempt: Attempt;
  readonly innerRuns: InnerRuns;
  readonly key: () => UsedKey;
}

/** Ties an inner run to the attempt that started it. */
export class ParentLink implements InnerRun {
  handedOver: readonly Undo[] = [];
  private readonly outer: RunHandle;
  private readonly position: number;

  constructor(
    readonly lifecycle: Lifecycle,
    private readonly origin: Origin,
    private readonly outerLink: ParentLink | undefined,
  ) {
    this.outer = origin.attempt.run;
    this.position = origin.innerRuns.add(this);
    lifecycle.atEnd(() => this.handedOver.length === 0 && origin.innerRuns.delete(this));
  }

  /** Nobody waits for the runs of an attempt that timed out, since they may be what hangs. */
  precedesUndo(): boolean {
    return this.lifecycle.rules.hasUndos && !this.origin.attempt.isAbandoned;
  }

  /** Where the inner run stands, for its keys. */
  placeOf(workflow: string, input: unknown): Place {
    const { step, innerRuns, key } = this.origin;
    const { call, renewals } = key();
    const keys = this.outer.keys();
    const undoOf = innerRuns.areOfUndo ? renewals : undefined;
    const { retry, policy, fallback } = step.options;
    const isRetried = keys.place.mayRunAgain || !!(retry ?? policy);
    return {
      mayRunAgain: isRetried || fallback !== undefined,
      mayGiveOtherResults: isRetried,
      caller: { keys, step, call },
      path: { caller: call.path, position: this.position, workflow, undoOf },
      input,
    };
  }

  /** Makes the inner run fail when the attempt does, and makes the outer runs wait for it. */
  follow(plan: Plan): void {
    const { lifecycle, outer } = this;
    const { step, attempt, innerRuns } = this.origin;
    if (innerRuns.discarded) return lifecycle.fail(innerRuns.discarded.error);
    const fail = (reason: unknown) => lifecycle.fail(reason);
    lifecycle.atEnd(attempt.onAbort(fail));
    if (innerRuns.areOfUndo) return;
    // The inner run may outlive the attempt, whose signal then no longer follows the outer run's.
    lifecycle.atEnd(outer.lifecycle.onAbort(fail));
    track(outer, step, lifecycle.whenEnded(), () => this.precedesUndo());
    if (lifecycle.rules.hasUndos) this.announceUndos(plan);
  }

  /** Gives the outer run what a successful run would undo, if it can still take it. */
  handOver(undoLog: UndoLog, scope: Scope | undefined): boolean {
    if (!this.takesUndos || undoLog.isEmpty) return false;
    this.handedOver = undoLog.moveTo(this.outer.undoLog(), this.origin.attempt.name);
    if (scope) this.outer.scope().adopt(scope);
    return true;
  }

  private get takesUndos(): boolean {
    return !this.origin.innerRuns.areOfUndo && !this.outer.lifecycle.hasStoppedWaiting;
  }

  /** Tells each run that may be handed the undos of `plan` that it must now wait when it fails. */
  private announceUndos(plan: Plan): void {
    if (!this.takesUndos) return;
    const { lifecycle, journal } = this.outer;
    lifecycle.rules.hasUndos = true;
    this.outerLink?.announceUndos(plan);
    journal?.store.checkCanSaveUndosOf(plan, this.origin.step.name);
  }
}
