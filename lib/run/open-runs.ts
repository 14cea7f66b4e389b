import { closedError } from '../model/errors.js';
import { withDeadline } from '../support/deadline.js';
import { type Place, Roster } from '../support/roster.js';

/** How long shutdown waits for a run whose steps hold a signal, before it may abort that run. */
const ABORT_DELAY = 1_000;

interface Failable {
  fail(error: unknown): void;
}

/** A run with `waitForSteps`. */
export interface AwaitedRun extends Failable {
  /** The milliseconds in its `waitForSteps`, if that is a number. */
  readonly waitLimit: number | undefined;
  /** Whether its signal has not aborted, and a step of it may end only when that happens. */
  readonly mayNeedAbort: boolean;
  whenEnded(): Promise<unknown>;
  logStillRunning(limit: number): void;
}

/** The runs of one workflow that shutdown must abort or wait for. */
export class OpenRuns {
  isClosed = false;
  /** Those with `waitForSteps`, until they settle. */
  private readonly awaited = new Roster<AwaitedRun>();
  /** Those that hold a timer or a signal, and so could keep the process alive after a close. */
  private readonly abortable = new Roster<Failable>();

  constructor(private readonly workflow: string) {}

  /** Has shutdown abort the run. After shutdown it is aborted at once, and gets no place. */
  addAbortable(run: Failable): Place<Failable> | undefined {
    if (!this.isClosed) return this.abortable.add(run);
    run.fail(closedError(this.workflow));
  }

  /** Has shutdown wait for the run. */
  addAwaited(run: AwaitedRun): Place<AwaitedRun> {
    return this.awaited.add(run);
  }

  /**
   * Waits for the runs with `waitForSteps` that are in progress. A run whose step may end only on an
   * abort is normally left running until `close`. If `mustEndNow` says that a provider it needs is
   * about to be destroyed, it is aborted and waited for here.
   */
  async waitForRuns(mustEndNow: () => boolean): Promise<void> {
    await Promise.all(
      this.awaited.members().map(async (run) => {
        if (!(await needsAbort(run)) || !mustEndNow()) return;
        run.fail(closedError(this.workflow));
        await endOf(run);
      }),
    );
  }

  /** Aborts now. Resolves when the runs with `waitForSteps` have ended with all their steps. */
  async close(): Promise<void> {
    this.isClosed = true;
    for (const run of this.abortable.members()) run.fail(closedError(this.workflow));
    await Promise.all(this.awaited.members().map(endOf));
  }
}

/** Gives `true` once the run may need an abort, or `false` once it has ended or reached its limit. */
async function needsAbort(run: AwaitedRun): Promise<boolean> {
  const limit = run.waitLimit ?? Infinity;
  const ended = run.whenEnded().then(() => true);
  // Ask again and again, since a later step may be the first to take a signal.
  for (let waited = 0; waited < limit; waited += ABORT_DELAY) {
    const delay = Math.min(ABORT_DELAY, limit - waited);
    if (await withDeadline(ended, delay, () => false)) return false;
    if (delay === ABORT_DELAY && run.mayNeedAbort) return true;
  }
  return false;
}

function endOf(run: AwaitedRun): Promise<unknown> {
  const limit = run.waitLimit;
  if (limit === undefined) return run.whenEnded();
  return withDeadline(run.whenEnded(), limit, () => run.logStillRunning(limit));
}
