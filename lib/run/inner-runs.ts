// Runs that a step starts with `parent`, and how their undos reach the step's own run.
import type { PlannedStep } from '../graph/plan.js';
import { WorkflowError } from '../model/errors.js';
import type { AbortListener, Cancellation } from '../support/cancellation.js';
import type { MaybePromise } from '../support/maybe-async.js';
import type { Failure } from './failure.js';
import type { JobHooks } from './job.js';
import type { Scope } from './scope.js';
import type { Trace } from './trace.js';
import type { Journal } from './checkpoints/journal.js';
import type { Undo, UndoLog } from './undo/undo-log.js';

/** A run, as the runs inside it and around it see it. */
export interface LinkedRun {
  readonly workflow: string;
  readonly runId: number;
  readonly parent: ParentLink | undefined;
  readonly job: JobHooks | undefined;
  readonly trace: Trace | undefined;
  readonly journal: Journal | undefined;
  readonly waitForSteps: boolean | number | undefined;
  /** In a job: for how long a failed run waits for its steps by default. */
  readonly jobLimit: number | undefined;
  readonly cancellation: Cancellation;
  readonly undoLog: UndoLog;
  readonly scope: Scope;
  /** Resolves when the run has settled, with its failure if it has one. */
  readonly ended: Promise<Failure | undefined>;
  /** Whether it has stopped waiting for its steps. */
  readonly isEnding: boolean;
  /** Whether it, or a run inside it, has steps with `compensate`. */
  hasUndos: boolean;
  idempotencyKey(step: PlannedStep, item: number | undefined): string;
  track(step: PlannedStep, work: PromiseLike<unknown>, precedesUndo?: () => boolean): void;
  fail(error: unknown): void;
  /** Like `cancellation.onAbort`, for a listener that no step is waiting for. */
  onAbort(listener: AbortListener): () => void;
  /** Notes that a step of it, or of a run inside it, can see an abort. */
  noteSignal(): void;
}

/** One attempt at a step or at its undo. */
export interface Attempt {
  readonly run: LinkedRun;
  readonly item: number | undefined;
  /** From 1. */
  readonly number: number;
  readonly cancellation: Cancellation;
  readonly isAbandoned: boolean;
  readonly innerRuns: InnerRuns;
  onAbort(listener: AbortListener): () => void;
}

/** The runs that one attempt has started. */
export class InnerRuns {
  /** Set once the step has gone on without this attempt. */
  discarded: Failure | undefined = undefined;
  /** Whether any of them has steps with `compensate`. */
  hasUndos = false;
  started = 0;
  /** Those in progress, and those that have handed undos over. */
  links: Set<ParentLink> | undefined = undefined;

  constructor(
    /** How many earlier attempts had their inner runs undone. An undo's hand nothing over. */
    readonly round: number | 'undo',
  ) {}

  /** Fails those in progress, and undoes those that succeeded. Never rejects. */
  discard(error: unknown): MaybePromise<void> {
    this.discarded = { error };
    const links = [...(this.links ?? [])];
    for (const { run } of links) run.fail(error);
    if (!this.hasUndos || links.length === 0) return;
    const { outer, origin } = links[0]!;
    const ended = Promise.all(links.flatMap((link) => (link.precedesUndo() ? link.run.ended : [])));
    const undone = outer.undoLog.undoOnly(
      links.flatMap(({ handedOver }) => handedOver),
      ended,
    );
    outer.track(origin.step, undone, () => true);
    return undone;
  }
}

interface Origin {
  readonly step: PlannedStep;
  readonly attempt: Attempt;
  readonly innerRuns: InnerRuns;
}

/** Ties an inner run to the attempt that started it. */
export class ParentLink {
  readonly outer: LinkedRun;
  handedOver: readonly Undo[] = [];
  private readonly position: number;
  private stops: (() => void)[] = [];

  constructor(
    readonly run: LinkedRun,
    readonly origin: Origin,
  ) {
    this.outer = origin.attempt.run;
    this.position = ++origin.innerRuns.started;
    (origin.innerRuns.links ??= new Set()).add(this);
  }

  /** The run that was started with no `parent`. */
  get root(): LinkedRun {
    return this.outer.parent?.root ?? this.outer;
  }

  /** Whether the outer run must let this one end before it undoes anything. */
  readonly precedesUndo = (): boolean => this.run.hasUndos && !this.origin.attempt.isAbandoned;

  /** What tells this run from all others, and is the same in each attempt at the calling step. */
  get identity(): unknown[] {
    const { step, attempt, innerRuns } = this.origin;
    const key = this.outer.idempotencyKey(step, attempt.item);
    return [key, innerRuns.round === 'undo', this.position, this.run.workflow];
  }

  /** An effect that was undone must not share its key with the one that is made in its place. */
  get rounds(): unknown[] {
    return [...(this.outer.parent?.rounds ?? []), this.origin.innerRuns.round];
  }

  /** Makes the run fail when the attempt does, and the outer runs wait for it. */
  follow(): void {
    const { run, outer } = this;
    const { step, attempt, innerRuns } = this.origin;
    if (innerRuns.discarded) return run.fail(innerRuns.discarded.error);
    const fail = (reason: unknown) => run.fail(reason);
    this.stops = [attempt.onAbort(fail)];
    if (innerRuns.round === 'undo') return;
    // An attempt's own signal follows the run's only until the attempt ends.
    this.stops.push(outer.onAbort(fail));
    outer.track(step, run.ended, this.precedesUndo);
    if (run.hasUndos) this.announceUndos(run);
  }

  unfollow(): void {
    for (const stop of this.stops) stop();
    if (this.handedOver.length === 0) this.origin.innerRuns.links!.delete(this);
  }

  /** Gives the outer run what a successful run would undo, if it can still take it. */
  handOver(undoLog: UndoLog, scope: Scope | undefined): boolean {
    if (!this.takesUndos || undoLog.isEmpty) return false;
    this.handedOver = undoLog.moveTo(this.outer.undoLog);
    if (scope) this.outer.scope.adopt(scope);
    return true;
  }

  private get takesUndos(): boolean {
    return this.origin.innerRuns.round !== 'undo' && !this.outer.isEnding;
  }

  private announceUndos(inner: LinkedRun): void {
    const { outer } = this;
    if (!this.takesUndos) return;
    if (!outer.journal?.isDurable) {
      outer.hasUndos = this.origin.innerRuns.hasUndos = true;
      return outer.parent?.announceUndos(inner);
    }
    // Failing the outer run fails the inner ones, and keeps a fallback from hiding this.
    const { name } = this.origin.step;
    outer.fail(
      new WorkflowError(
        'UNSAVED_UNDO',
        `${name} of workflow "${outer.workflow}" runs workflow "${inner.workflow}" with "parent", ` +
          "but a job's checkpoints cannot keep the undos of an inner run. Pass { signal } in " +
          `place of { parent } and give ${name} a "compensate", or turn "checkpoints" off.`,
      ),
    );
  }
}
