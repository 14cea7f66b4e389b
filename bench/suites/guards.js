// Steps as an app guards its calls to other services: each with a timeout, a retry and a signal.
import { deepStrictEqual, ok } from 'node:assert';
import { inRounds, isolated } from '../support/isolate.js';
import { printTable, times } from '../support/table.js';

const CALLS_IN_FLIGHT = 32;
const TIMEOUT = 5_000;
const ATTEMPTS = 3;

const answer = async (value, signal) => (ok(!signal.aborted), { value });
const steps = {
  user: (id, signal) => answer(id, signal),
  orders: (user, signal) => answer(user.value + 1, signal),
  total: (orders, signal) => answer(orders.value * 2, signal),
};
const needs = {
  user: ['input', 'signal'],
  orders: ['user', 'signal'],
  total: ['orders', 'signal'],
};

const CONTESTANTS = {
  async ours() {
    const { moduleFor, runnerOf } = await import('../support/nest.js');
    const stepOptions = { timeout: TIMEOUT, retry: { attempts: ATTEMPTS } };
    const runner = await runnerOf(moduleFor({ steps, needs, stepOptions }, { waitForSteps: true }));
    return (id, signal) => runner.run(id, { signal });
  },

  async cockatiel() {
    const { ExponentialBackoff, handleAll, retry, timeout, TimeoutStrategy, wrap } =
      await import('cockatiel');
    const policy = wrap(
      retry(handleAll, { maxAttempts: ATTEMPTS - 1, backoff: new ExponentialBackoff() }),
      timeout(TIMEOUT, TimeoutStrategy.Aggressive),
    );
    return async (id, outer) => {
      const user = await policy.execute(({ signal }) => steps.user(id, signal), outer);
      const orders = await policy.execute(({ signal }) => steps.orders(user, signal), outer);
      return policy.execute(({ signal }) => steps.total(orders, signal), outer);
    };
  },
};

/** Microseconds a call. Each has a signal of its own, as each request has. */
export async function time(contestant, ms) {
  const run = await CONTESTANTS[contestant]();
  const call = () => run(20, new AbortController().signal);
  async function callFor(duration) {
    const start = performance.now();
    let calls = 0;
    while (performance.now() - start < duration) {
      await Promise.all(Array.from({ length: CALLS_IN_FLIGHT }, call));
      calls += CALLS_IN_FLIGHT;
      // As between requests, so that Node can let go of what weak references hold.
      await new Promise(setImmediate);
    }
    return ((performance.now() - start) * 1_000) / calls;
  }

  await callFor(ms);
  const µs = await callFor(ms);
  deepStrictEqual(await call(), { value: 42 });
  return µs;
}

export async function report({ quick }) {
  const µs = await inRounds(quick ? 1 : 7, Object.keys(CONTESTANTS), (contestant) =>
    isolated(import.meta.url, 'time', contestant, quick ? 20 : 500),
  );
  printTable('Three async steps with a timeout, a retry and a signal, in µs a run', [
    { ...µs, 'ours / cockatiel': times(µs.ours / µs.cockatiel) },
  ]);
}
