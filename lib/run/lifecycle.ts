import type { PlannedStep } from '../graph/plan.js';
import { type AbortListener, Cancellation } from '../support/cancellation.js';
import type { Place } from '../support/roster.js';
import type { Failure } from './failure.js';
import { Leftovers } from './leftovers.js';
import type { AwaitedRun, OpenRuns } from './open-runs.js';
import { type Wait, waitAfter, type WaitRules } from './wait.js';

/** docs/architecture.md has the table of what each event does in each state. */
export type RunState =
  /** Steps start as they become ready. */
  | 'running'
  /** Every step has succeeded, and the run waits for work that they left behind. */
  | 'finishing'
  /** The run has failed, and waits for its running steps. */
  | 'failing'
  /** The wait is over. The run undoes its steps if it failed, and disposes its components. */
  | 'cleaning'
  /** The caller has the outcome. */
  | 'ended';

/** The run that a lifecycle steers. */
export interface SteeredRun {
  readonly openRuns: OpenRuns;
  /** Whether no step is running and none will start. */
  readonly isIdle: boolean;
  /** Starts no more steps. */
  stop(): void;
  /** Logs the running steps and `others`, for which the run has stopped waiting after `limit` ms. */
  logStillRunning(others: readonly PlannedStep[], limit: number): void;
  /**
   * Gives nothing if there is nothing to clean up. Otherwise it resolves with the run's final
   * failure, since cleaning up can fail a run that had succeeded. It never rejects.
   */
  cleanUp(failure: Failure | undefined): Promise<Failure | undefined> | undefined;
  /** Gives the caller the outcome. It is called exactly once. */
  settle(failure: Failure | undefined): void;
}

/** The state machine of one run: when it has failed, how long it waits, and when it has ended. */
export class Lifecycle implements AwaitedRun {
  state: RunState = 'running';
  failure: Failure | undefined = undefined;
  /** Whether a step of this run, or of a run inside it, can see an abort. */
  isAbortSeen = false;
  // Most runs need none of these, so each is made on first use.
  private cancellation: Cancellation | undefined = undefined;
  private leftovers: Leftovers | undefined = undefined;
  private waitTimer: NodeJS.Timeout | undefined = undefined;
  private awaitedPlace: Place<unknown> | undefined = undefined;
  private abortablePlace: Place<unknown> | undefined = undefined;
  private onEnded: (() => void)[] | undefined = undefined;

  constructor(
    private readonly run: SteeredRun,
    readonly rules: WaitRules,
    /** The lifecycle of the run that started this one with `parent`. */
    private readonly outer: Lifecycle | undefined,
  ) {}

  get hasFailed(): boolean {
    return this.failure !== undefined;
  }

  get hasStoppedWaiting(): boolean {
    return this.state === 'cleaning' || this.state === 'ended';
  }

  /** Whether the run, if it fails, still needs to learn how its running steps end. */
  get waitsOnFailure(): boolean {
    return waitAfter('failure', this.rules).for !== 'nothing';
  }

  get waitLimit(): number | undefined {
    return this.wait.limit;
  }

  get mayNeedAbort(): boolean {
    return this.isAbortSeen && !this.failure && !this.cancellation?.aborted;
  }

  private get wait(): Wait {
    return waitAfter(this.failure ? 'failure' : 'success', this.rules);
  }

  /** Lets shutdown wait for the run, if it has `waitForSteps`. */
  begin(): void {
    if (this.wait.for === 'everything') this.awaitedPlace = this.run.openRuns.addAwaited(this);
  }

  /** The event of a step's error, the caller's abort, the workflow's timeout and shutdown. */
  fail(error: unknown): void {
    switch (this.state) {
      case 'running':
        return this.startFailing(error);
      case 'finishing':
        // An inner run must not succeed once the step that started it has failed.
        if (this.outer) return this.startFailing(error);
        // The outcome stands, but what the run is waiting for must be told to stop.
        return this.cancellation?.abort(error);
      case 'cleaning':
        if (!this.failure && !this.waitsOnFailure) this.end({ error });
        return;
      case 'failing':
      case 'ended':
        return;
    }
  }

  /** The event of the last step's end. It comes exactly once. */
  stepsEnded(): void {
    if (this.state === 'running') this.state = 'finishing';
    this.waitOrCleanUp();
  }

  /** Makes the run wait for `work`, if its rules say so. The work's end is an event too. */
  waitFor(step: PlannedStep, work: PromiseLike<unknown>, precedesUndo?: () => boolean): void {
    if (!precedesUndo && this.wait.for !== 'everything') return;
    this.leftovers ??= new Leftovers(() => this.waitOrCleanUp());
    this.leftovers.add(step, work, precedesUndo);
  }

  /** Resolves when the run has ended, with its failure if it has one. */
  whenEnded(): Promise<Failure | undefined> {
    if (this.state === 'ended') return Promise.resolve(this.failure);
    return new Promise((resolve) => this.atEnd(() => resolve(this.failure)));
  }

  /** Has `release` called when the run ends, or now if it has ended. */
  atEnd(release: () => void): void {
    if (this.state === 'ended') release();
    else if (this.onEnded) this.onEnded.push(release);
    else this.onEnded = [release];
  }

  /** For a step that will wait on the run's abort. Shutdown then knows that an abort may end it. */
  useCancellation(): Cancellation {
    if (!this.isAbortSeen) this.noteAbortSeen();
    return this.openCancellation();
  }

  /** For the library's own listeners, which no step is waiting for. Returns how to stop listening. */
  onAbort(listener: AbortListener): () => void {
    return this.openCancellation().onAbort(listener);
  }

  logStillRunning(limit: number): void {
    if (!this.hasStoppedWaiting) this.run.logStillRunning(this.leftovers?.steps ?? [], limit);
  }

  private startFailing(error: unknown): void {
    this.state = 'failing';
    this.failure = { error };
    this.run.stop();
    this.cancellation?.abort(error);
    if (this.waitsOnFailure) return this.waitOrCleanUp();
    this.end(this.failure);
    // With no undos, all that is left is to dispose the components once their steps have ended.
    void this.run.cleanUp(this.failure);
  }

  private waitOrCleanUp(): void {
    if (this.state !== 'finishing' && this.state !== 'failing') return;
    const { wait } = this;
    if (this.run.isIdle && !this.leftovers?.prolongs(wait)) return this.cleanUp();
    if (wait.limit !== undefined) this.waitTimer ??= setTimeout(() => this.giveUp(), wait.limit);
  }

  /** The event of the wait's limit. */
  private giveUp(): void {
    const { limit } = this.wait;
    // The limit is gone if an inner run has brought undos since the timer was set.
    if (limit === undefined) return;
    this.logStillRunning(limit);
    this.cleanUp();
  }

  private cleanUp(): void {
    this.state = 'cleaning';
    if (this.waitTimer) clearTimeout(this.waitTimer);
    const cleaned = this.run.cleanUp(this.failure);
    if (cleaned) void cleaned.then((failure) => this.end(failure));
    else this.end(this.failure);
  }

  private end(failure: Failure | undefined): void {
    if (this.state === 'ended') return;
    this.state = 'ended';
    this.failure = failure;
    this.abortablePlace?.leave();
    this.awaitedPlace?.leave();
    this.run.settle(failure);
    if (this.onEnded) for (const release of this.onEnded) release();
    this.onEnded = undefined;
  }

  private noteAbortSeen(): void {
    this.isAbortSeen = true;
    this.outer?.noteAbortSeen();
  }

  /**
   * Makes the run's cancellation on first use, and has shutdown abort the run, since what waits for
   * that cancellation could keep the process alive.
   */
  private openCancellation(): Cancellation {
    if (this.cancellation) return this.cancellation;
    const cancellation = (this.cancellation = new Cancellation());
    if (this.failure) cancellation.abort(this.failure.error);
    else if (this.state !== 'ended') this.abortablePlace = this.run.openRuns.addAbortable(this);
    return cancellation;
  }
}
