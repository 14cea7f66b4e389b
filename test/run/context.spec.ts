import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, jest, test } from '@jest/globals';
import { Scope } from '@nestjs/common';
import { bulkhead } from 'cockatiel';
import {
  each,
  listOf,
  StepContext,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { Subject } from 'rxjs';
import { startApp } from '../support/app.js';
import { deferred, flush, watch } from '../support/async.js';
import { A, B, C, component, D, throwing, workflow } from './kit.js';

// nestjs-cls requires Nest, which is ESM. Jest cannot do that before Node 24, so hand it over.
for (const name of [
  '@nestjs/common',
  '@nestjs/core',
  '@nestjs/core/errors/exceptions/unknown-dependencies.exception',
  '@nestjs/core/injector/injector',
]) {
  const real = await import(name);
  jest.doMock(name, () => real);
}
const { ClsModule, ClsService } = jest.requireActual<typeof import('nestjs-cls')>('nestjs-cls');

/** Runs a workflow for three tenants at once. `note` records the tenant that a step sees. */
async function seenByTenants(declare, { scope = Scope.DEFAULT, meanwhile = async () => {} } = {}) {
  const seen = { ann: [], bob: [], cy: [] };
  const note = (caller, place) => seen[caller].push(`${place} ${cls.get('tenant')}`);
  const Steps = component(declare(note));
  const app = await startApp({
    imports: [ClsModule.forRoot({ global: true }), TypedWorkflowModule.forFeature({ input: A })],
    providers: [{ provide: Steps, useClass: Steps, scope }],
  });
  const cls = app.get(ClsService);

  const runs = Promise.allSettled(
    Object.keys(seen).map((tenant) =>
      cls.runWith({ tenant }, () => app.get(WorkflowRunner).run(tenant)),
    ),
  );
  await flush();
  await cls.runWith({ tenant: 'stranger' }, meanwhile);
  await runs;
  return seen;
}

const ownTenantIn = (...places) =>
  Object.fromEntries(['ann', 'bob', 'cy'].map((name) => [name, places.map((p) => `${p} ${name}`)]));

test.each([
  ['singleton', Scope.DEFAULT],
  ['per-run', Scope.REQUEST],
])("the caller's context reaches each %s step, whoever ends the one before", async (_, scope) => {
  const [shared, stream] = [deferred(), new Subject()];
  const seen = await seenByTenants(
    (note) => ({
      first: { params: [A], returns: B, run: (a) => (note(a, 'first'), shared.promise) },
      second: { params: [A, B], returns: C, run: (a) => (note(a, 'second'), stream) },
      third: { params: [A, C], run: (a) => note(a, 'third') },
    }),
    {
      scope,
      async meanwhile() {
        shared.resolve(1);
        await flush();
        stream.next(1);
        stream.complete();
      },
    },
  );
  expect(seen).toEqual(ownTenantIn('first', 'second', 'third'));
});

test('it reaches retries, fallbacks, items and undos', async () => {
  const seen = await seenByTenants(
    (note) => ({
      list: {
        params: [A],
        returns: listOf(B),
        timeout: 1,
        retry: { attempts: 2, delay: 1 },
        fallback: (_, a) => (note(a, 'fallback'), [a, a]),
        run: (a) => (note(a, 'attempt'), deferred().promise),
      },
      fail: { params: [listOf(D)], run: throwing(new Error('no')) },
      item: {
        params: [each(B)],
        returns: D,
        concurrency: 1,
        compensate: 'undo',
        run: async (a) => (note(a, 'item'), a),
      },
      undo: (a) => note(a, 'undo'),
    }),
    { scope: Scope.REQUEST },
  );
  expect(seen).toEqual(
    ownTenantIn('attempt', 'attempt', 'fallback', 'item', 'item', 'undo', 'undo'),
  );
});

test('a step that queued in a bulkhead does not get the context of the one it waited for', async () => {
  const gate = deferred();
  const seen = await seenByTenants(
    (note) => ({
      call: { params: [A], policy: bulkhead(1, 2), run: (a) => (note(a, 'call'), gate.promise) },
    }),
    { meanwhile: async () => gate.resolve() },
  );
  expect(seen).toEqual(ownTenantIn('call'));
});

test.each([
  ['at once', false],
  ['after a wait', true],
])('a context that a policy sets %s reaches the step, and not the next', async (_, waits) => {
  const [transaction, seen] = [new AsyncLocalStorage(), [] as unknown[]];
  const policy = {
    async execute(fn) {
      if (waits) await flush();
      return transaction.run('open', fn);
    },
  };
  const note = () => seen.push(transaction.getStore());
  const write = {
    returns: A,
    policy,
    timeout: 60_000,
    run: () => ({ then: (done) => done(note()) }),
  };
  await workflow({ write, next: { params: [A], run: note } }).run();
  expect(seen).toEqual(['open', undefined]);
});

test('an undo has the context that its step was called in, whatever sets it off', async () => {
  const [place, seen] = [new AsyncLocalStorage(), [] as string[]];
  const undo = (name) => void seen.push(`${name} in ${place.getStore()}`);
  const inner = workflow({ seat: { compensate: 'undo', run: () => 'seat' }, undo });
  const answer = deferred();
  // It opens a transaction, and stops waiting for the step, whose end then ends the run.
  const policy = {
    execute: (fn) => (watch(place.run('transaction', fn)), Promise.reject('gave up')),
  };
  const outer = workflow(
    {
      book: {
        params: [StepContext],
        compensate: 'undo',
        run: (parent) =>
          place.run('tenant', () => inner.run(undefined, { parent })).then(() => 'booking'),
      },
      pay: { after: ['book'], policy, compensate: 'undo', run: () => answer.promise },
      undo,
    },
    { waitForSteps: true },
  );
  const run = place.run('caller', () => outer.run()).catch((error) => error);
  await flush();
  answer.resolve('payment');

  expect(await run).toBe('gave up');
  expect(seen).toEqual(['payment in caller', 'booking in caller', 'seat in tenant']);
});
