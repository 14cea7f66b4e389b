import { expect, jest, test } from '@jest/globals';
import { flush, watch } from '../support/async.js';
import {
  A,
  elapse,
  eventsOf,
  loggedErrors,
  manual,
  perRunWorkflow,
  throwing,
  useFakeClock,
} from './kit.js';

useFakeClock();
const [declined, busy] = [new Error('declined'), new Error('busy')];

/** Holds, reserves, and fails. The test settles each call that undoes the reservation. */
async function failAfterReserving(limits) {
  const [{ run, calls }, log, errors] = [manual(), [] as string[], loggedErrors()];
  const compensate = { method: 'release', ...limits };
  const runner = perRunWorkflow({
    hold: { compensate: 'drop', run() {} },
    reserve: { params: [AbortSignal], returns: A, compensate, run: () => 'seat' },
    pay: { params: [A], run: throwing(declined) },
    release: run,
    drop: () => void log.push('drop'),
    [Symbol.dispose]: () => void log.push('dispose'),
  });
  const events = eventsOf(runner);
  const result = watch(runner.run());
  await flush();
  const outcomes = () =>
    events
      .filter(({ type, step }) => type === 'step:compensate' && step === 'Steps.reserve')
      .map(({ outcome, error }) => error?.code ?? error ?? outcome);
  return { calls, log, errors, result, outcomes };
}

test('an undo that hangs is aborted at its timeout, and the rest go on', async () => {
  const { calls, log, errors, result, outcomes } = await failAfterReserving({ timeout: 50 });
  await elapse(49);
  expect(result.state).toBe('pending');
  await elapse(1);
  expect([result.error, calls[0].signal.aborted, outcomes()]).toEqual([
    declined,
    true,
    ['TIMEOUT'],
  ]);
  expect(errors).toEqual([expect.stringMatching(/Steps.reserve.*could not be undone.*50 ms/)]);

  expect(log).toEqual(['drop']);
  calls[0].resolve();
  await flush();
  expect(log).toEqual(['drop', 'dispose']);
});

test('an undo is retried after an error or a timeout, with a fresh signal, and reported once', async () => {
  const limits = { timeout: 50, retry: { attempts: 3, delay: 1 } };
  const { calls, errors, result, outcomes } = await failAfterReserving(limits);
  calls[0].reject(busy);
  await elapse(60);
  expect(calls.map(({ signal }) => signal.aborted)).toEqual([false, true, false]);
  calls[2].resolve();
  await flush();
  expect([result.error, outcomes(), errors]).toEqual([declined, ['success'], []]);
  expect(jest.getTimerCount()).toBe(0);
});

test.each([
  ['its attempts are used up', { attempts: 2, delay: 0 }, 2],
  ['retryIf turns the error down', { attempts: 5, retryIf: async () => false }, 1],
])('an undo fails for good when %s', async (_, retry, attempts) => {
  const { calls, errors, result, outcomes } = await failAfterReserving({ retry });
  for (let attempt = 0; attempt < attempts; attempt++) {
    calls[attempt].reject(busy);
    await flush();
  }
  expect([result.error, outcomes(), errors.length]).toEqual([declined, [busy], 1]);
  expect(calls).toHaveLength(attempts);
});
