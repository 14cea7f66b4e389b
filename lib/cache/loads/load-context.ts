// Which load the calling code is part of, as far as the async context tells.
import { AsyncLocalStorage } from 'node:async_hooks';
// Not the global: a test that has faked the clock must find no timer left behind.
import { setTimeout } from 'node:timers';
import { inCleanContext } from '../../support/clean-context.js';
import type { Load } from './load.js';

/** For how many milliseconds at most the code of a load's steps is followed after the load's end. */
const LATE_STEPS = 30_000;

/** Before Node 24 it slows every promise in the process, so it is disabled whenever it can be. */
const current = new AsyncLocalStorage<Load>();
let loadsInProgress = 0;
/** Loads that are over, but whose steps have not all ended. */
let loadsWithLateSteps = 0;
/** Runs for `LATE_STEPS`, and starts again whenever a load ends whose steps may go on. */
let lateStepsTimer: NodeJS.Timeout | undefined;
/**
 * A step that has failed can leave promises behind, as a `Promise.all` does, and their end cannot
 * be seen. They matter only if they call `set()`, so only a process that uses it allows for them.
 */
let usesSet = false;

/** Whether code that belongs to any load in this process may be running. */
export function hasRecentLoads(): boolean {
  if (loadsInProgress > 0) return true;
  return lateStepsTimer !== undefined && (usesSet || loadsWithLateSteps > 0);
}

/** The load in whose async context the calling code runs, unless that load is over. */
export function currentLoad(): Load | undefined {
  const load = loadsInProgress > 0 ? current.getStore() : undefined;
  return load?.isOver ? undefined : load;
}

/** The load that a call of `set()` comes from. It may be over, if its steps have gone on. */
export function loadAroundSet(): Load | undefined {
  const load = hasRecentLoads() ? current.getStore() : undefined;
  usesSet = true;
  if (!load?.isOver) return load;
  const isRecent = Date.now() - (load.outlivedSince ?? Date.now()) < LATE_STEPS;
  return isRecent && (load.isCutShort || load.hasRunningSteps) ? load : undefined;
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
      if (load.isCutShort || load.hasRunningSteps) allowForLateSteps(load);
      disableIfIdle();
    });
  });
}

function allowForLateSteps(load: Load): void {
  load.outlivedSince = Date.now();
  if (load.hasRunningSteps) {
    loadsWithLateSteps++;
    load.onStepsEnded = () => {
      load.onStepsEnded = undefined;
      loadsWithLateSteps--;
      disableIfIdle();
    };
  } else if (!usesSet) return;
  if (lateStepsTimer) return void lateStepsTimer.refresh();
  lateStepsTimer = setTimeout(() => {
    lateStepsTimer = undefined;
    disableIfIdle();
  }, LATE_STEPS).unref();
}

function disableIfIdle(): void {
  if (!hasRecentLoads()) current.disable();
}
