import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { Global, Inject } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { StepContext, TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { component, nestModule, Price, ProductId } from '../graph/shop.js';
import { startApp } from '../support/app.js';
import { deferred, flush, watch } from '../support/async.js';

const { forFeature, forRoot } = TypedWorkflowModule;
class PriceWorkflow extends WorkflowRunner.for({ input: ProductId, output: Price }) {}
const id = new ProductId(1);

afterEach(() => void jest.useRealTimers());

/** A query that ends when the test says so, and a database that closes in the given hook. */
function shop(hook = 'onModuleDestroy', params: unknown[] = [ProductId]) {
  const log: string[] = [];
  const query = { ...deferred(), signal: undefined as AbortSignal | undefined };
  const run = async (_, signal) => {
    query.signal = signal;
    await query.promise;
    log.push('query');
    return new Price(2);
  };
  const Steps = component('PriceSteps', { price: { params, returns: Price, run } });
  const database = { provide: 'database', useValue: { [hook]: () => log.push('closed') } };
  return { log, query, Steps, database };
}

async function closeThenEndQuery(app, query) {
  await flush();
  const closing = watch(app.close());
  await flush();
  expect(closing.state).toBe('pending');
  query.resolve();
  await flush();
  expect(closing.state).toBe('resolved');
}

describe('with waitForSteps, app.close() lets a step end before the database closes', () => {
  const hooks = ['onModuleDestroy', 'beforeApplicationShutdown', 'onApplicationShutdown'];

  test.each(hooks.flatMap((hook) => ['root', 'own', 'global'].map((place) => [hook, place])))(
    'in %s of the %s module',
    async (hook, place) => {
      const { log, query, Steps, database } = shop(hook);
      const at = (name) => (name === place ? [database] : []);
      const Everywhere = nestModule('Everywhere', { providers: at('global') });
      Global()(Everywhere);
      const Shop = nestModule('Shop', {
        imports: [forFeature({ runner: PriceWorkflow, waitForSteps: true })],
        providers: [Steps, ...at('own')],
      });
      const app = await startApp({ imports: [Everywhere, Shop], providers: at('root') });
      const run = app.get(PriceWorkflow).run(id);

      await closeThenEndQuery(app, query);
      expect(log).toEqual(['query', 'closed']);
      expect(await run).toEqual(new Price(2));
    },
  );

  test('of a cache load whose caller has left', async () => {
    const { log, query, Steps, database } = shop();
    const app = await startApp({
      imports: [
        forRoot({ waitForSteps: true }),
        forFeature({ runner: PriceWorkflow, cache: { ttl: 60_000 } }),
      ],
      providers: [Steps, database],
    });
    const caller = new AbortController();
    watch(app.get(PriceWorkflow).run(id, { signal: caller.signal }));
    await flush();
    caller.abort();

    await closeThenEndQuery(app, query);
    expect(log).toEqual(['query', 'closed']);
  });

  test('of a refresh that it has aborted', async () => {
    const { log, query, Steps, database } = shop('onModuleDestroy', [ProductId, AbortSignal]);
    const cache = { ttl: 60_000, refreshAfter: 0 };
    const app = await startApp({
      imports: [forFeature({ runner: PriceWorkflow, cache, waitForSteps: true })],
      providers: [Steps, database],
    });
    query.resolve();
    await app.get(PriceWorkflow).run(id);
    Object.assign(query, deferred());
    await app.get(PriceWorkflow).run(id);

    await closeThenEndQuery(app, query);
    expect(query.signal!.aborted).toBe(true);
    expect(log).toEqual(['query', 'query', 'closed']);
  });

  test('of a lazy module', async () => {
    const { log, query, Steps, database } = shop();
    const app = await startApp({
      imports: [forRoot({ waitForSteps: true })],
      providers: [database],
    });
    const Lazy = nestModule('Lazy', {
      imports: [forFeature({ runner: PriceWorkflow })],
      providers: [Steps],
    });
    const loaded = await app.get(LazyModuleLoader).load(() => Lazy);
    watch(loaded.get(PriceWorkflow, { strict: false }).run(id));

    await closeThenEndQuery(app, query);
    expect(log).toEqual(['query', 'closed']);
  });

  test('of a step that goes on until its signal aborts', async () => {
    const { log, query, Steps, database } = shop('onApplicationShutdown', [ProductId, AbortSignal]);
    const app = await startApp({
      imports: [forFeature({ runner: PriceWorkflow, waitForSteps: true })],
      providers: [Steps, database],
    });
    jest.useFakeTimers();
    const run = watch(app.get(PriceWorkflow).run(id));
    const closing = app.close();
    await jest.advanceTimersByTimeAsync(1_000);
    expect([query.signal!.aborted, log]).toEqual([true, []]);

    query.resolve();
    await closing;
    expect(log).toEqual(['query', 'closed']);
    expect(run.error).toMatchObject({ code: 'CLOSED' });
  });
});

describe.each(['itself', 'through parent'])('a slow run that uses a database %s', (how) => {
  class PageWorkflow extends WorkflowRunner.for({ input: ProductId }) {}

  /** Closes the app one second into the query. */
  async function closeDuringQuery(hook: string, params: unknown[]) {
    const { log, query, Steps, database } = shop(hook, params);
    Inject('database')(Steps, undefined, 0);
    const run = (id, parent) => app.get(PriceWorkflow).run(id, { parent });
    const Page = component('PageSteps', { page: { params: [ProductId, StepContext], run } });
    Inject(PriceWorkflow)(Page, undefined, 0);
    const drained = deferred();
    const server = { beforeApplicationShutdown: () => drained.promise };
    const app = await startApp({
      imports: [
        forFeature({ runner: PriceWorkflow, include: [Steps], waitForSteps: how === 'itself' }),
        forFeature({ runner: PageWorkflow, include: [Page], waitForSteps: true }),
      ],
      providers: [Steps, Page, database, { provide: 'server', useValue: server }],
    });
    jest.useFakeTimers();
    const result = watch(app.get(how === 'itself' ? PriceWorkflow : PageWorkflow).run(id));
    const closing = app.close();
    await jest.advanceTimersByTimeAsync(1_000);
    query.resolve();
    await jest.advanceTimersByTimeAsync(0);
    drained.resolve();
    await closing;
    return { log, result };
  }

  test('is aborted and waited for, if it has a signal and the database closes early', async () => {
    const { log, result } = await closeDuringQuery('onModuleDestroy', [ProductId, AbortSignal]);
    expect(log).toEqual(['query', 'closed']);
    expect(result.error).toMatchObject({ code: 'CLOSED' });
  });

  test.each([
    ['it has no signal', 'onModuleDestroy', [ProductId]],
    ['the database outlasts the connections', 'onApplicationShutdown', [ProductId, AbortSignal]],
  ])('succeeds if %s', async (_, hook, params) => {
    const { log, result } = await closeDuringQuery(hook, params);
    expect([log, result.state]).toEqual([['query', 'closed'], 'resolved']);
  });
});

test('a number bounds the wait for a step that never ends', async () => {
  const { log, Steps, database } = shop();
  const app = await startApp({
    imports: [forFeature({ runner: PriceWorkflow, waitForSteps: 300 })],
    providers: [Steps, database],
  });
  jest.useFakeTimers();
  watch(app.get(PriceWorkflow).run(id));
  const closing = watch(app.close());
  await jest.advanceTimersByTimeAsync(299);
  expect(log).toEqual([]);
  await jest.advanceTimersByTimeAsync(301);
  expect([log, closing.state]).toEqual([['closed'], 'resolved']);
});

test('without waitForSteps, app.close() waits for no step', async () => {
  const { log, Steps, database } = shop();
  const app = await startApp({
    imports: [forFeature({ runner: PriceWorkflow })],
    providers: [Steps, database],
  });
  watch(app.get(PriceWorkflow).run(id));
  await app.close();
  expect(log).toEqual(['closed']);
});
