// Which load the calling code is part of, as far as the async context tells.
import { AsyncLocalStorage } from 'node:async_hooks';
// Not the global: a test that has faked the clock must find no timer left behind.
import { setTimeout } from 'node:timers';
import { inCleanContext } from '../../support/clean-context.js';
import type { Load } from './load.js';

/** For how long the steps of a load that has failed or was aborted are expected to go on. */
const LATE_STEPS = 30_000;

const current = new AsyncLocalStorage<Load>();
let loadsInProgress = 0;
/** Set until `LATE_STEPS` after the latest load that was cut short. */
let lateStepsTimer: NodeJS.Timeout | undefined;

/** Whether the steps of any load in this process may be running. */
export function hasRecentLoads(): boolean {
  return loadsInProgress > 0 || lateStepsTimer !== undefined;
}

/** The load in whose async context the calling code runs, unless that load is over. */
export function currentLoad(): Load | undefined {
  const load = loadsInProgress > 0 ? current.getStore() : undefined;
  return load?.isOver ? undefined : load;
}

/** The same, but also a load that has just been cut short, since its steps go on without it. */
export function recentLoad(): Load | undefined {
  const load = hasRecentLoads() ? current.getStore() : undefined;
  if (!load?.isOver) return load;
  const isRecent = load.cutShortAt !== undefined && Date.now() - load.cutShortAt < LATE_STEPS;
  return isRecent ? load : undefined;
}

/** Makes `call` count as part of a load, whichever async context it is in. */
export function asPartOf<T>(load: Load | undefined, call: () => T): T {
  return load && !load.isOver ? current.run(load, call) : call();
}

/** Does a load's work outside every caller's tenant and transaction. `work` must not reject. */
export function inContextOf(load: Load, work: () => Promise<void>): void {
  loadsInProgress++;
  inCleanContext(() => {
    void current.run(load, work).then(() => {
      loadsInProgress--;
      if (load.cutShortAt !== undefined) allowForLateSteps();
      disableIfIdle();
    });
  });
}

function allowForLateSteps(): void {
  if (lateStepsTimer) return void lateStepsTimer.refresh();
  lateStepsTimer = setTimeout(() => {
    lateStepsTimer = undefined;
    disableIfIdle();
  }, LATE_STEPS).unref();
}

// Before Node 24, an AsyncLocalStorage that is enabled slows every promise in the process.
function disableIfIdle(): void {
  if (!hasRecentLoads()) current.disable();
}
