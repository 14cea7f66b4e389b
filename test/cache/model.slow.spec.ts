import { expect, jest, test } from '@jest/globals';
import fc from 'fast-check';
import { deferred, flush, watch } from '../support/async.js';
import { BATCH, cachedWorkflow, captureLog, Id, pass, useFakeClock } from './support/harness.js';
import { slowStore } from './support/slow-store.js';

useFakeClock();
captureLog();

const TTL = 1_000;
const REFRESH_AFTER = 500;
const STORE_TIMEOUT = 100;

const key = fc.nat(2);
const action = (weight, name, argument = fc.nat()) => ({
  weight,
  arbitrary: fc.tuple(fc.constant(name), argument),
});
const actions = fc.array(
  fc.oneof(
    action(8, 'read', fc.uniqueArray(key, { minLength: 1 })),
    action(2, 'refresh', fc.uniqueArray(key, { minLength: 1 })),
    action(7, 'succeed'),
    action(1, 'fail'),
    action(2, 'abort'),
    action(2, 'invalidate', key),
    action(6, 'landStoreCall'),
    action(1, 'failStoreCall'),
    action(1, 'setSlow', fc.subarray(['get', 'mget', 'set', 'mset', 'del'])),
    action(3, 'wait', fc.constantFrom(1, 60, STORE_TIMEOUT, REFRESH_AFTER, TTL)),
  ),
  { minLength: 20, maxLength: 60 },
);

const pick = (items, index) => items[index % items.length];

/** Drives one cache, and writes down when each thing happened. `at` counts actions. */
class World {
  at = 0;
  runs = [];
  calls = [];
  invalidations = [];
  /** By key, for as long as the store is perfect: the run whose result it holds. */
  stored = [];
  store = slowStore();
  /** Whether the store has answered every call at once so far, so that nothing may be missed. */
  isPerfect = true;
  runner;

  constructor(readonly mode) {
    const { batch, shared } = mode;
    const cache = {
      ttl: TTL,
      storeTimeout: STORE_TIMEOUT,
      batch,
      store: shared ? this.store.cache : undefined,
    };
    let trigger;
    const start = (input, signal) => {
      const keys = [input].flat().map(({ value }) => value);
      const isForced = this.calls.some((call) => call.isForced && call.arrived === this.at);
      const id = this.runs.length;
      const run = { id, keys, signal, trigger, isForced, began: this.at, ...deferred() };
      this.runs.push(run);
      return run.promise;
    };
    this.runner = cachedWorkflow(cache, start, batch ? BATCH : undefined).runner;
    this.runner.events$.subscribe(
      (event) => event.type === 'run:start' && (trigger = event.trigger),
    );
  }

  get running() {
    return this.runs.filter(({ ended }) => ended === undefined);
  }

  refresh = (wanted) => this.read(wanted, 'refresh');

  read(wanted, cache?) {
    const keys = this.mode.batch ? wanted : wanted.slice(0, 1);
    const ids = keys.map((value) => new Id(value));
    const controller = new AbortController();
    const call = {
      keys,
      controller,
      isForced: cache === 'refresh',
      arrived: this.at,
      time: Date.now(),
    };
    this.calls.push(call);
    const options = { signal: controller.signal, cache };
    Object.assign(call, {
      outcome: watch(this.runner.run(this.mode.batch ? ids : ids[0], options)),
    });
  }

  succeed(index) {
    const run = pick(this.running, index);
    if (!run) return;
    Object.assign(run, { ended: this.at, time: Date.now(), isGood: !run.signal.aborted });
    for (const key of run.isGood ? run.keys : []) {
      if (!this.isOvertaken(run, key)) this.stored[key] = run;
      else if (run.isForced && this.stored[key]?.id < run.id) this.stored[key] = undefined;
    }
    const values = new Map(run.keys.map((value) => [new Id(value), `${value}/${run.id}`]));
    run.resolve(this.mode.batch ? values : [...values.values()][0]);
  }

  fail(index) {
    const run = pick(this.running, index);
    if (run) Object.assign(run, { ended: this.at, time: Date.now(), hasFailed: true }).reject(run);
  }

  abort(index) {
    pick(
      this.calls.filter(({ outcome }) => outcome.state === 'pending'),
      index,
    )?.controller.abort('left');
  }

  invalidate(value) {
    const outcome = watch(
      this.runner.invalidate(this.mode.batch ? [new Id(value)] : new Id(value)),
    );
    this.stored[value] = undefined;
    this.invalidations.push({ key: value, outcome, began: this.at });
  }

  landStoreCall = (index) => pick(this.store.held, index)?.land();
  failStoreCall = (index) => pick(this.store.held, index)?.fail();
  setSlow = (operations) => void (this.store.holds = (operation) => operations.includes(operation));
  wait = pass;

  async act([name, argument]) {
    this.at++;
    await this[name](argument);
    await flush();
    this.isPerfect &&= this.store.held.length === 0;
    for (const item of [...this.invalidations, ...this.calls]) {
      if (item.outcome.state !== 'pending') item.ended ??= this.at;
    }
  }

  /** The runs that served a call, one for each of its keys. */
  sourcesOf({ outcome, keys }) {
    const values = this.mode.batch ? [...outcome.value.values()] : [outcome.value];
    expect(values.map((value) => Number(value.split('/')[0]))).toEqual(keys);
    return values.map((value, index) => ({
      key: keys[index],
      run: this.runs[value.split('/')[1]],
    }));
  }

  /** Whether an invalidation or a 'refresh' of the key has been under way since the run began. */
  isOvertaken(run, key) {
    return (
      this.invalidations.some((one) => one.key === key && (one.ended ?? Infinity) >= run.began) ||
      this.runs.some((other) => other.isForced && other.id > run.id && other.keys.includes(key))
    );
  }
}

const RULES = {
  'a value comes from a run that succeeded, less than ttl before the call'(world, call) {
    for (const { run } of world.sourcesOf(call)) {
      expect(run.isGood).toBe(true);
      expect(call.time - run.time).toBeLessThan(TTL);
    }
  },
  'nobody who arrives after an invalidation gets a run that began before it'(world, call) {
    for (const { key, run } of world.sourcesOf(call)) {
      for (const { key: other, outcome, ended } of world.invalidations) {
        if (other !== key || outcome.state !== 'resolved' || ended >= call.arrived) continue;
        expect(run.began).toBeGreaterThanOrEqual(ended);
      }
    }
  },
  "a 'refresh' gets a run of its own"(world, call) {
    if (!call.isForced) return;
    for (const { run } of world.sourcesOf(call)) expect(run.began).toBe(call.arrived);
  },
  "an older run never replaces a newer one, whether a read or a 'refresh' got that"(world, call) {
    const earlier = world.calls.filter(
      (c) => c.outcome.state === 'resolved' && c.ended < call.arrived,
    );
    for (const { key, run } of world.sourcesOf(call)) {
      for (const source of earlier.flatMap((other) => world.sourcesOf(other))) {
        if (source.key === key) expect(run.id).toBeGreaterThanOrEqual(source.run.id);
      }
    }
  },
};

function checkRejection(world, { outcome: { error }, controller, keys, arrived }) {
  if (controller.signal.aborted) return expect(error).toBe('left');
  expect(error.keys.some((key) => keys.includes(key))).toBe(true);
  expect(error.ended).toBeGreaterThan(arrived);
}

function checkRuns(world) {
  const live = world.running.filter(({ signal }) => !signal.aborted);
  const waiting = world.calls.filter(({ outcome }) => outcome.state === 'pending');
  for (const key of [0, 1, 2]) {
    const current = live.filter((run) => run.keys.includes(key) && !world.isOvertaken(run, key));
    expect(current.length).toBeLessThanOrEqual(1);
  }
  for (const run of world.running) {
    const isWanted = waiting.some(({ keys }) => keys.some((key) => run.keys.includes(key)));
    if (run.trigger === 'refresh') expect(run.signal.aborted).toBe(false);
    else if (!isWanted) expect(run.signal.aborted).toBe(true);
  }
  expect(waiting.filter(({ controller }) => controller.signal.aborted)).toEqual([]);
}

/** With a store that answers at once, the table of ages says exactly what a read does. */
function checkRead(world, call) {
  const started = world.runs.filter(({ began }) => began === world.at);
  const states = call.keys.map((key) => {
    const own = world.runs.filter(
      (run) => run.keys.includes(key) && run.began < world.at && !world.isOvertaken(run, key),
    );
    const stored = world.stored[key];
    const age = stored ? call.time - stored.time : Infinity;
    const state = age < REFRESH_AFTER ? 'fresh' : age < TTL ? 'stale' : 'missing';
    const isInProgress = own.some((run) => run.ended === undefined && !run.signal.aborted);
    const triggers = started.filter((run) => run.keys.includes(key)).map(({ trigger }) => trigger);
    const mayBackOff =
      state === 'stale' &&
      world.runs.some((run) => run.hasFailed && run.keys.includes(key) && run.id > stored.id);

    if (state === 'fresh' || isInProgress) expect(triggers).toEqual([]);
    else if (!mayBackOff) expect(triggers).toEqual([state === 'stale' ? 'refresh' : 'load']);
    return state;
  });
  expect(call.outcome.state).toBe(states.includes('missing') ? 'pending' : 'resolved');
  return states;
}

test.each([
  { batch: false, shared: false },
  { batch: true, shared: false },
  { batch: false, shared: true },
  { batch: true, shared: true },
])('the rules hold in any interleaving: %j', async (mode) => {
  const seen = new Set();
  const property = fc.asyncProperty(actions, async (script) => {
    const world = new World(mode);
    async function step(one) {
      await world.act(one);
      if (one[0] === 'read' && world.isPerfect)
        checkRead(world, world.calls.at(-1)).forEach((s) => seen.add(s));
      for (const call of world.calls.filter(({ ended }) => ended === world.at)) {
        seen.add(call.outcome.state);
        if (call.outcome.state === 'rejected') checkRejection(world, call);
        else for (const rule of Object.values(RULES)) rule(world, call);
      }
      checkRuns(world);
    }
    for (const one of script) await step(one);

    // Everybody gets an answer, even if the store never gives another.
    await step(['wait', STORE_TIMEOUT]);
    while (world.running.length > 0) await step(['succeed', 0]);
    await step(['wait', STORE_TIMEOUT]);
    expect([...world.calls, ...world.invalidations].filter(({ ended }) => !ended)).toEqual([]);
    // A refresh whose write got no answer tries to delete the old entry until that has expired.
    await step(['wait', 2 * TTL]);
    expect(jest.getTimerCount()).toBe(0);
  });
  await fc.assert(property, { seed: 35, numRuns: 150, endOnFailure: true });
  expect(seen).toEqual(new Set(['fresh', 'stale', 'missing', 'resolved', 'rejected']));
});
