import { expect, jest, test } from '@jest/globals';
import { Injectable, Module } from '@nestjs/common';
import {
  each,
  listOf,
  TwContainerBuilder,
  TwEntrypoint,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { startApp } from '../support/app.js';
import { flush, watch } from '../support/async.js';
import { A, B, component, manual, throwing, workflow } from './kit.js';

const error = new Error('no');

/** A cart workflow that calls a name workflow, from another module, for each of its ids. */
async function startShop(settings = {}) {
  const { run, calls } = manual();
  class NameWorkflow extends WorkflowRunner.for({ input: Number, output: String }) {}
  class CartWorkflow extends WorkflowRunner.for({
    input: listOf(Number),
    output: listOf(String),
  }) {}

  @Module({
    imports: [TypedWorkflowModule.forFeature({ runner: NameWorkflow, ...settings })],
    providers: [component({ name: { params: [Number, AbortSignal], returns: String, run } })],
    exports: [TypedWorkflowModule],
  })
  class NamesModule {}

  @Injectable()
  class CartSteps {
    constructor(private readonly names: NameWorkflow) {}

    @TwEntrypoint({ params: [each(Number), AbortSignal], returns: String })
    name(id: number, signal: AbortSignal): Promise<string> {
      return this.names.run(id, { signal });
    }
  }

  const app = await startApp({
    imports: [NamesModule, TypedWorkflowModule.forFeature({ runner: CartWorkflow })],
    providers: [CartSteps],
  });
  return { cart: app.get(CartWorkflow), calls };
}

const CACHED = { cache: { ttl: 60_000 } };
const KINDS = [
  ['uncached', {}],
  ['cached', CACHED],
];

test("a step may run another workflow, for each item, through that one's own cache", async () => {
  const { cart, calls } = await startShop(CACHED);
  const names = async (ids) => {
    const result = cart.run(ids);
    await flush();
    for (const { args, resolve } of calls) resolve(`name ${args[0]}`);
    return result;
  };

  expect(await names([1, 2, 1])).toEqual(['name 1', 'name 2', 'name 1']);
  expect(await names([3, 2])).toEqual(['name 3', 'name 2']);
  expect(calls.map(({ args }) => args[0])).toEqual([1, 2, 3]);
});

test.each(KINDS)('an abort reaches the steps of an %s sub-workflow', async (_, settings) => {
  const [{ cart, calls }, caller] = [await startShop(settings), new AbortController()];
  const result = cart.run([1, 2], caller);
  await flush();
  caller.abort(error);
  await expect(result).rejects.toBe(error);
  expect(calls.map(({ signal }) => signal.aborted)).toEqual([true, true]);
});

test.each(KINDS)('an error in an %s one comes out unchanged, and aborts the rest', async (_, s) => {
  const { cart, calls } = await startShop(s);
  const result = cart.run([1, 2]);
  await flush();
  calls[0].reject(error);
  await expect(result).rejects.toBe(error);
  expect(calls[1].signal.aborted).toBe(true);
});

test('a cached sub-run goes on while another parent still waits for it', async () => {
  const [{ cart, calls }, caller] = [await startShop(CACHED), new AbortController()];
  const [aborted, other] = [watch(cart.run([1], caller)), cart.run([1])];
  await flush();
  caller.abort(error);
  await flush();
  expect([aborted.error, calls[0].signal.aborted]).toEqual([error, false]);
  calls[0].resolve('one');
  expect(await other).toEqual(['one']);
});

test('a sub-workflow undoes its own steps only if it fails itself', async () => {
  const [inner, outer] = [jest.fn(), jest.fn()];
  const child = workflow(
    {
      reserve: { returns: B, compensate: 'undo', run: () => 'seat' },
      check: { params: [A, B], run: (ok) => (ok ? undefined : Promise.reject(error)) },
      undo: inner,
    },
    { input: A, output: B },
  );
  const parent = workflow(
    {
      book: { params: [A], returns: B, compensate: 'undo', run: (ok) => child.run(ok) },
      pay: { params: [B], run: throwing(error) },
      undo: outer,
    },
    { input: A },
  );

  await expect(parent.run(false)).rejects.toBe(error);
  expect([inner.mock.calls, outer.mock.calls]).toEqual([[['seat']], []]);
  await expect(parent.run(true)).rejects.toBe(error);
  expect([inner.mock.calls, outer.mock.calls]).toEqual([[['seat']], [['seat', true]]]);
});

function cached(run) {
  return new TwContainerBuilder()
    .addComponents(component({ step: { params: [A], returns: B, run } }))
    .withCache(CACHED.cache)
    .build({ input: A, output: B });
}

test('a cached workflow may ask itself for other keys', async () => {
  const run = jest.fn(async (n) => (n < 2 ? n : (await fib.run(n - 1)) + (await fib.run(n - 2))));
  const fib = cached(run);
  expect(await fib.run(20)).toBe(6765);
  expect(run).toHaveBeenCalledTimes(21);
});

test('asking for its own key, directly or through another workflow, is CACHE_CYCLE', async () => {
  const direct = cached((a) => direct.run(a));
  await expect(direct.run(1)).rejects.toMatchObject({ code: 'CACHE_CYCLE' });

  const ping = cached(async (a) => (await flush(), pong.run(a)));
  const pong = cached((a) => ping.run(a));
  await expect(ping.run(1)).rejects.toMatchObject({ code: 'CACHE_CYCLE' });
});

test("a fallback's result is cached like any other", async () => {
  const run = jest.fn(throwing(error));
  const runner = new TwContainerBuilder()
    .addComponents(component({ step: { params: [A], returns: B, fallback: () => 'spare', run } }))
    .withCache(CACHED.cache)
    .build({ input: A, output: B });
  expect([await runner.run(1), await runner.run(1)]).toEqual(['spare', 'spare']);
  expect(run).toHaveBeenCalledTimes(1);
});
