// Plays random nested workflows against a ledger of effects, on a clock that the test moves.
import { expect, jest, test } from '@jest/globals';
import { handleAll, retry, timeout, TimeoutStrategy, wrap } from 'cockatiel';
import fc from 'fast-check';
import { allOf, each, listOf, settled, StepContext, token } from 'nestjs-typed-workflow';
import { watch } from '../support/async.js';
import { loggedErrors, perRunWorkflow, useFakeClock, workflow } from './kit.js';

useFakeClock();

// For a longer search: SEED=1 RUNS=50000 npm run jest -- test/run/ledger
const seed = Number(process.env.SEED ?? 20_261_223);
const numRuns = Number(process.env.RUNS ?? 500);

const TIMEOUT = 10;
const Item = token('Item');
const sometimes = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });

function graphs(depth: number) {
  const step = fc.record({
    takes: fc.uniqueArray(fc.nat(3), { maxLength: 2 }),
    hasEach: fc.boolean(),
    limit: fc.constantFrom('none', 'timeout', 'timeout', 'policy'),
    attempts: fc.integer({ min: 1, max: 3 }),
    hasFallback: fc.boolean(),
    isSettled: fc.boolean(),
    // A `keyed` effect is made once per idempotency key, as a payment service does it.
    effect: fc.constantFrom('none', 'plain', 'undeclared', 'keyed'),
    inner: depth > 0 ? sometimes(graphs(depth - 1)) : fc.constant(undefined),
  });
  return fc.record({
    steps: fc.array(step, { minLength: 1, maxLength: depth + 2 }),
    items: fc.nat(3),
    isPerRun: fc.boolean(),
    waitForSteps: fc.constantFrom(undefined, undefined, false, true, true, 6),
  });
}

const scenarios = fc.record({
  graph: graphs(2),
  // How calls go, in the order in which they are made. Ties with a timeout are among them.
  script: fc.array(
    fc.record({
      takes: fc.constantFrom(0, 0, 0, 1, 2, 5, TIMEOUT, 15, 45),
      fails: fc.constantFrom(false, false, false, false, false, true),
    }),
    { minLength: 1, maxLength: 40, size: 'max' },
  ),
  abortAt: sometimes(fc.nat(60)),
});

const sleep = (ms) => ms > 0 && new Promise((resolve) => setTimeout(resolve, ms));

class Ledger {
  /** By effect: how often it was undone. */
  readonly undos: number[] = [];
  readonly faults: string[] = [];
  callsInFlight = 0;
  liveComponents = new Set();
  private readonly byKey = new Map<string, number>();
  private calls = 0;

  constructor(private readonly script) {}

  /** One call of an outside service, made by `component`. */
  async call(component, { mayFail }) {
    const { takes, fails } = this.script[this.calls++ % this.script.length];
    this.callsInFlight++;
    await sleep(takes);
    this.callsInFlight--;
    if (component.isDisposed) this.faults.push('A component was disposed while in use.');
    if (fails && mayFail) throw new Error('The service failed.');
  }

  makeEffect(key: string | undefined): number {
    const effect = this.byKey.get(key) ?? this.undos.push(0) - 1;
    if (key) this.byKey.set(key, effect);
    return effect;
  }
}

/** Of a result or an outcome. */
const effectsIn = ({ value, own = [], inner = [] }) =>
  value ? effectsIn(value) : [...own, ...inner];

/** A runner whose output lists the effects that its run used. */
function runnerFor({ steps, items, isPerRun, waitForSteps }, ledger: Ledger) {
  const types = steps.map((_, index) => token(`Result${index}`));
  const results = steps.map(({ hasEach, isSettled }, index) => {
    if (isSettled) return allOf(settled(types[index]));
    return hasEach ? listOf(types[index]) : types[index];
  });
  const Used = token('Used');
  const members = {
    items: { returns: listOf(Item), run: () => Array(items).fill('item') },
    used: {
      params: [listOf(Item), ...results],
      returns: Used,
      run: (_, ...all) => all.flat().flatMap(effectsIn),
    },
    async undo({ own }, { attempt }) {
      await ledger.call(this, { mayFail: attempt === 1 });
      ledger.undos[own[0]]++;
    },
    [Symbol.dispose]() {
      this.isDisposed = true;
      ledger.liveComponents.delete(this);
    },
  };
  steps.forEach((step, index) => {
    const earlier = step.takes.filter((other) => other < index).map((other) => results[other]);
    members[`step${index}`] = {
      params: [StepContext, ...earlier, ...(step.hasEach ? [each(Item)] : [])],
      returns: types[index],
      ...optionsOf(step),
      run: methodOf(step, ledger, isPerRun),
    };
  });
  return (isPerRun ? perRunWorkflow : workflow)(members, { output: Used, waitForSteps });
}

function optionsOf({ limit, attempts, hasFallback, effect }) {
  const dropping = timeout(TIMEOUT, TimeoutStrategy.Aggressive);
  return {
    timeout: limit === 'timeout' ? TIMEOUT : undefined,
    ...(limit === 'policy'
      ? { policy: wrap(retry(handleAll, { maxAttempts: attempts - 1 }), dropping) }
      : { retry: { attempts, delay: 1 } }),
    fallback: hasFallback ? () => ({ own: [], inner: [] }) : undefined,
    ...(effect !== 'none' && {
      compensate: { method: 'undo', retry: { attempts: 2, delay: 1 } },
      idempotent: { plain: false, keyed: true }[effect],
    }),
  };
}

function methodOf({ effect, inner: innerGraph }, ledger: Ledger, isPerRun) {
  const runner = innerGraph && runnerFor(innerGraph, ledger);
  return async function (this: object, parent: StepContext) {
    if (isPerRun) ledger.liveComponents.add(this);
    const inner = runner ? await runner.run(undefined, { parent }) : [];
    await ledger.call(this, { mayFail: true });
    const key = effect === 'keyed' ? parent.idempotencyKey : undefined;
    return { own: effect === 'none' ? [] : [ledger.makeEffect(key)], inner };
  };
}

const hasBound = ({ waitForSteps, steps }) =>
  typeof waitForSteps === 'number' || steps.some(({ inner }) => inner && hasBound(inner));

test('after a success just the effects that were used stand, and after a failure none does', async () => {
  const errors = loggedErrors();
  const seen = { successes: 0, failures: 0, undoneInSuccess: 0 };
  await fc.assert(
    fc.asyncProperty(scenarios, async ({ graph, script, abortAt }) => {
      const [ledger, caller] = [new Ledger(script), new AbortController()];
      if (abortAt !== undefined) setTimeout(() => caller.abort('stop'), abortAt);
      let atEnd;
      const run = runnerFor(graph, ledger).run(undefined, caller);
      const result = watch(run.finally(() => (atEnd = [ledger.callsInFlight, ...ledger.undos])));
      await jest.runAllTimersAsync();

      const used = new Set(result.value ?? []);
      expect(result.state).not.toBe('pending');
      expect(ledger.undos).toEqual(ledger.undos.map((_, effect) => (used.has(effect) ? 0 : 1)));
      expect([...ledger.faults, ...ledger.liveComponents, ...errors]).toEqual([]);
      if (graph.waitForSteps && !hasBound(graph)) expect(atEnd).toEqual([0, ...ledger.undos]);

      seen[result.state === 'resolved' ? 'successes' : 'failures']++;
      if (used.size > 0 && used.size < ledger.undos.length) seen.undoneInSuccess++;
    }),
    { seed, numRuns },
  );
  for (const count of Object.values(seen)) expect(count).toBeGreaterThan(numRuns / 20);
}, 3_600_000);
