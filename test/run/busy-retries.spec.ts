// The first tests need the real clock: what they check is that its timers get a turn.
import { describe, expect, test } from '@jest/globals';
import { flush, watch } from '../support/async.js';
import { elapse, loggedErrors, throwing, useFakeClock, workflow } from './kit.js';

const busy = new Error('busy');
const retry = { attempts: 1e9, delay: 0 };

/** Fails until a timer has fired. If none gets its turn, it gives up with `starved`. */
function untilTimerFires() {
  let hasFired = false;
  const giveUpAt = Date.now() + 10_000;
  setTimeout(() => (hasFired = true), 1);
  return async () => {
    if (!hasFired && Date.now() < giveUpAt) throw busy;
    return hasFired ? 'fired' : 'starved';
  };
}

const eagerPolicy = {
  async execute(attempt) {
    for (;;) {
      const result = await attempt().catch(() => undefined);
      if (result) return result;
    }
  },
};

test.each([
  ['retry', { retry }],
  ['a policy', { policy: eagerPolicy }],
])('timers fire between the attempts that %s makes without a delay', async (_, options) => {
  const poll = { ...options, returns: String, run: untilTimerFires() };
  expect(await workflow({ poll }, { output: String }).run()).toBe('fired');
});

test('and between those of an undo', async () => {
  const [poll, errors] = [untilTimerFires(), loggedErrors()];
  let outcome;
  const runner = workflow({
    step: { compensate: { method: 'undo', retry }, run() {} },
    fail: { run: throwing(busy) },
    undo: async () => (outcome = await poll()),
  });
  await expect(runner.run()).rejects.toBe(busy);
  expect([outcome, errors]).toEqual(['fired', []]);
});

describe('under a fake clock', () => {
  useFakeClock();

  test('a pause of the process does not put the next attempt off', async () => {
    let attempts = 0;
    const run = () => {
      // As a long garbage collection would.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
      if (++attempts < 4) throw busy;
    };
    const turnIsOver = flush();
    const seen = watch(workflow({ poll: { retry, run } }).run());
    await turnIsOver;
    expect([attempts, seen.state]).toEqual([4, 'resolved']);
  });

  test('endless attempts let the test move the clock', async () => {
    const poll = { retry: { attempts: 100_000, delay: 0 }, run: throwing(busy) };
    const seen = watch(workflow({ poll }, { timeout: 100 }).run());
    await elapse(100);
    expect(seen.error).toMatchObject({ code: 'TIMEOUT' });
  });
});
