import { closedError } from '../model/errors.js';
import { withDeadline } from '../support/deadline.js';
import { ignore } from '../support/maybe-async.js';

/** How long shutdown puts off the abort for a run that may be waiting for just that. */
const ABORT_DELAY = 1_000;

interface Failable {
  fail(error: unknown): void;
}

/** A run with `waitForSteps`. */
export interface AwaitedRun extends Failable {
  readonly waitForSteps: boolean | number | undefined;
  /** Where `OpenRuns` keeps it. Hashing each run for a Set would cost as much as a few steps. */
  position: number;
  readonly ended: Promise<unknown>;
  /** Whether it has not failed, and a step of it may end only when its signal aborts. */
  readonly mayNeedAbort: boolean;
  logRunningSteps(limit: number): void;
}

/** The runs of one workflow that shutdown must abort or wait for. */
export class OpenRuns {
  isClosed = false;
  /** Those with `waitForSteps`, until they settle. */
  private readonly awaited: AwaitedRun[] = [];
  /** Those that hold a timer or a signal, and so could keep the process alive after a close. */
  private readonly abortable = new Set<Failable>();

  constructor(private readonly workflow: string) {}

  add(run: Failable): void {
    if (this.isClosed) run.fail(closedError(this.workflow));
    else this.abortable.add(run);
  }

  delete(run: Failable): void {
    this.abortable.delete(run);
  }

  addAwaited(run: AwaitedRun): void {
    run.position = this.awaited.push(run) - 1;
  }

  deleteAwaited(run: AwaitedRun): void {
    const last = this.awaited.pop()!;
    if (last !== run) this.awaited[(last.position = run.position)] = last;
  }

  /**
   * Lets the runs with `waitForSteps` that are in progress end. One that may be waiting for an
   * abort is left for `close`, unless `mustEndNow` says that this would be too late.
   */
  async waitForRuns(mustEndNow: () => boolean): Promise<void> {
    await Promise.all(
      this.awaited.map(async (run) => {
        if (!(await needsAbort(run)) || !mustEndNow()) return;
        run.fail(closedError(this.workflow));
        await endOf(run);
      }),
    );
  }

  /** Aborts now. Resolves when the runs with `waitForSteps` have ended with all their steps. */
  async close(): Promise<void> {
    this.isClosed = true;
    for (const run of this.abortable) run.fail(closedError(this.workflow));
    await Promise.all(this.awaited.map(endOf));
  }
}

/** The milliseconds in a `waitForSteps`, if it bounds the wait. */
export function limitOf(waitForSteps: boolean | number | undefined): number | undefined {
  return Number.isFinite(waitForSteps) ? (waitForSteps as number) : undefined;
}

/** Gives `false` once the run has ended, or has been waited for as long as it may be. */
async function needsAbort(run: AwaitedRun): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  let isNeeded = false;
  // Asked again and again, since a later step may be the first to take a signal.
  const needed = new Promise<void>((resolve) => {
    timer = setInterval(() => (isNeeded = run.mayNeedAbort) && resolve(), ABORT_DELAY);
  });
  await withinLimit(run, Promise.race([run.ended, needed]), ignore);
  clearInterval(timer);
  return isNeeded;
}

function endOf(run: AwaitedRun): Promise<unknown> {
  return withinLimit(run, run.ended, (limit) => run.logRunningSteps(limit));
}

function withinLimit(run: AwaitedRun, end: Promise<unknown>, onLimit: (limit: number) => void) {
  const limit = limitOf(run.waitForSteps);
  return limit === undefined ? end : withDeadline(end, limit, () => onLimit(limit));
}
