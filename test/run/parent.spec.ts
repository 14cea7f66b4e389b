import { beforeEach, describe, expect, test } from '@jest/globals';
import { fallback, handleAll, retry } from 'cockatiel';
import { settled, StepContext, TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { startApp } from '../support/app.js';
import { flush, watch } from '../support/async.js';
import {
  A,
  B,
  C,
  component,
  elapse,
  loggedErrors,
  manual,
  perRunWorkflow,
  throwing,
  useFakeClock,
  workflow,
} from './kit.js';

useFakeClock();
const error = new Error('declined');
let log: string[];
beforeEach(() => void (log = []));

const undo = (result) => void log.push(`undo ${result}`);
const effect = (name, options = {}) => ({ compensate: 'undo', run: () => name, ...options });
const calling = (run, options = {}) => ({ params: [StepContext], returns: A, run, ...options });
const pay = { params: [A], run: throwing(error) };

/** A workflow that reserves its input, on a component of each run's own. */
function seats(more = {}, settings = {}) {
  const reserve = { params: [A], returns: B, compensate: 'undo', run: (seat) => seat };
  const steps = { reserve, undo, [Symbol.dispose]: () => void log.push('dispose'), ...more };
  return perRunWorkflow(steps, { input: A, output: B, ...settings });
}

test('when the outer run fails, inner undos run in their place, and components live until then', async () => {
  const inner = seats();
  const outer = workflow({
    before: effect('before', { returns: C }),
    book: calling((parent) => inner.run('seat', { parent }).then(() => 'booking'), {
      params: [StepContext, C],
      compensate: 'undo',
    }),
    after: effect('after', { params: [A], returns: B }),
    pay: { ...pay, params: [B] },
    undo,
  });
  await expect(outer.run()).rejects.toBe(error);
  expect(log).toEqual(['undo after', 'undo booking', 'undo seat', 'undo before', 'dispose']);
});

test('when it succeeds, nothing is undone, and they are disposed before it resolves', async () => {
  const inner = seats();
  const book = calling((parent) => inner.run('seat', { parent }));
  await workflow({ book, pay: { params: [A], run: () => void log.push('pay') } }).run();
  expect(log).toEqual(['pay', 'dispose']);
});

test('undos rise through runs that have none, and the outer run then waits for its steps', async () => {
  const [inner, slow] = [seats(), manual()];
  const middle = workflow(
    { book: calling((parent) => inner.run('seat', { parent })) },
    { output: A },
  );
  const book = calling((parent) => middle.run(undefined, { parent }));
  const result = watch(workflow({ book, slow: { run: slow.run }, pay }).run());
  await flush();
  expect([result.state, log]).toEqual(['pending', []]);
  slow.calls[0].resolve();
  await flush();
  expect([result.error, log]).toEqual([error, ['undo seat', 'dispose']]);
});

test('an inner run without undos leaves the outer one to reject at once', async () => {
  const inner = workflow({ read: { returns: A, run: () => 1 } }, { output: A });
  const book = calling((parent) => inner.run(undefined, { parent }));
  await expect(workflow({ book, slow: { run: manual().run }, pay }).run()).rejects.toBe(error);
});

describe('when the calling attempt fails', () => {
  /** Reserves, and then fails in its first attempt. */
  function booking(end: () => unknown = throwing(error)) {
    const inner = seats({ [Symbol.dispose]() {} });
    return async (parent) => {
      log.push(`attempt ${parent.attempt}`);
      await inner.run(`seat ${parent.attempt}`, { parent });
      return parent.attempt === 1 ? end() : 'booked';
    };
  }

  test.each([
    ['a retry', () => calling(booking(), { retry: { attempts: 2, delay: 0 } })],
    ['a policy', () => calling(booking(), { policy: retry(handleAll, { maxAttempts: 1 }) })],
    [
      'a retry after a timeout',
      () => calling(booking(manual().run), { timeout: 10, retry: { attempts: 2, delay: 0 } }),
    ],
  ])('its inner runs are undone before %s', async (_, book) => {
    const result = watch(workflow({ book: book() }, { output: A }).run());
    await elapse(15);
    expect([result.value, ...log]).toEqual(['booked', 'attempt 1', 'undo seat 1', 'attempt 2']);
  });

  test.each([
    ['a fallback', () => ({ fallback: () => 'spare' }), A],
    ["a policy's fallback", () => ({ policy: fallback(handleAll, 'spare') }), A],
    ['settled', () => ({}), settled(A)],
  ])('they are undone though %s lets the run succeed', async (_, options, source) => {
    const next = { params: [source], run: () => void log.push('next') };
    await workflow({ book: calling(booking(), options()), next }).run();
    expect(log).toEqual(['attempt 1', 'undo seat 1', 'next']);
  });

  test('one that is still running is aborted, and undone before the outer run rejects', async () => {
    const { run, calls } = manual();
    const inner = seats({ confirm: { params: [B, AbortSignal], run } });
    const book = calling((parent) =>
      Promise.all([inner.run('seat', { parent }), Promise.reject(error)]),
    );
    const result = watch(workflow({ book }, { output: A }).run());
    await flush();
    expect([result.state, calls[0].signal.reason]).toEqual(['pending', error]);
    calls[0].resolve();
    await flush();
    expect([result.error, log]).toEqual([error, ['undo seat', 'dispose']]);
  });

  test('its context starts no more runs', async () => {
    const inner = seats();
    let stale;
    const book = calling((parent) => ((stale = parent), Promise.reject(error)), {
      fallback: () => 0,
    });
    await workflow({ book }, { output: A }).run();
    await expect(inner.run('seat', { parent: stale })).rejects.toBe(error);
    expect(log).toEqual([]);
  });
});

test.each(['outer', 'own'])('an inner run follows the %s signal', async (which) => {
  const [{ run, calls }, outer, own] = [manual(), new AbortController(), new AbortController()];
  const inner = workflow({ wait: { params: [AbortSignal], run } });
  const book = {
    params: [StepContext],
    run: (parent) => inner.run(undefined, { parent, signal: own.signal }),
  };
  const result = watch(workflow({ book }).run(undefined, outer));
  ({ outer, own })[which].abort('stop');
  await flush();
  expect([result.error, calls[0].signal.reason]).toEqual(['stop', 'stop']);
});

test.each([undefined, false])("the outer run's waitForSteps wins over an inner %p", async (own) => {
  const { run, calls } = manual();
  const inner = workflow({ write: { run } }, { waitForSteps: own });
  const book = { params: [StepContext], run: (parent) => inner.run(undefined, { parent }) };
  const result = watch(
    workflow({ book, fail: { run: throwing(error) } }, { waitForSteps: true }).run(),
  );
  await flush();
  expect(result.state).toBe('pending');
  calls[0].resolve();
  await flush();
  expect(result.error).toBe(error);
});

test('a cached workflow hands over nothing', async () => {
  const reserve = { params: [A], returns: B, compensate: 'undo', run: (seat) => seat };
  const app = await startApp({
    imports: [TypedWorkflowModule.forFeature({ input: A, output: B, cache: { ttl: 1_000 } })],
    providers: [component({ reserve, undo })],
  });
  const inner = app.get(WorkflowRunner);
  const book = calling((parent) => inner.run('seat', { parent }));
  await expect(workflow({ book, pay }).run()).rejects.toBe(error);
  expect(log).toEqual([]);
});

test('an undo may start a run, which is not undone in its turn', async () => {
  const inner = seats();
  const steps = {
    book: calling(() => 'booking', { compensate: 'cancel' }),
    cancel: async (_, parent) => void log.push(await inner.run('refund', { parent })),
    pay,
  };
  await expect(workflow(steps).run()).rejects.toBe(error);
  expect(log).toEqual(['dispose', 'refund']);
});

test("an inner undo or disposal that fails is logged, and the run's error stays", async () => {
  const errors = loggedErrors();
  const broken = throwing(new Error('broken'));
  const inner = seats({ undo: broken, [Symbol.dispose]: broken }, { name: 'seats' });
  const book = calling((parent) => inner.run('seat', { parent }));
  await expect(workflow({ book, pay }).run()).rejects.toBe(error);
  expect(errors).toEqual([
    expect.stringContaining('"seats" could not be undone'),
    expect.stringContaining('"seats" could not be disposed'),
  ]);
});

test('inner keys differ between runs, and stay across attempts unless the effect was undone', async () => {
  const keys = { mail: [] as string[], charge: [] as string[] };
  const noting = (list) => ({
    params: [StepContext],
    run: (context) => list.push(context.idempotencyKey),
  });
  const inner = workflow({
    mail: noting(keys.mail),
    charge: { ...noting(keys.charge), compensate: 'undo' },
    undo,
  });
  const book = {
    params: [StepContext],
    retry: { attempts: 2, delay: 0 },
    async run(parent) {
      await Promise.all([inner.run(undefined, { parent }), inner.run(undefined, { parent })]);
      if (parent.attempt === 1) throw error;
    },
  };
  await workflow({ book }).run();
  expect(keys.mail.slice(2)).toEqual(keys.mail.slice(0, 2));
  expect(new Set([...keys.mail, ...keys.charge]).size).toBe(6);
});

test('an imitation of a context is refused', async () => {
  const parent = Object.create(StepContext.prototype);
  await expect(seats().run('seat', { parent })).rejects.toMatchObject({ code: 'INVALID_INPUT' });
});
