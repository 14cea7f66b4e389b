import { expect, test } from '@jest/globals';
import { LazyModuleLoader } from '@nestjs/core';
import { TypedWorkflowModule, WorkflowCache, WorkflowRunner } from 'nestjs-typed-workflow';
import { component, nestModule, Price, ProductId } from '../graph/shop.js';
import { startApp } from '../support/app.js';

const id = new ProductId(1);

/** A module with a cached workflow that counts its runs, and a provider that injects the cache. */
function feature(name, params: unknown[] = [ProductId]) {
  class Runner extends WorkflowRunner.for({ input: ProductId, output: Price }) {}
  let runs = 0;
  const run = () => new Price(++runs);
  const cache = { ttl: 60_000, tags: () => ['prices'] };
  const module = nestModule(name, {
    imports: [TypedWorkflowModule.forFeature({ runner: Runner, name, cache })],
    providers: [
      component(`${name}Steps`, { price: { params, returns: Price, run } }),
      { provide: name, useFactory: (given) => given, inject: [WorkflowCache] },
    ],
  });
  return { module, runIn: (ref) => ref.get(Runner, { strict: false }).run(id) };
}

test("every feature's WorkflowCache reaches the whole app, and no other app", async () => {
  const [shop, admin, other] = ['Shop', 'Admin', 'Other'].map((name) => feature(name));
  const app = await startApp({ imports: [shop.module, admin.module] });
  const otherApp = await startApp({ imports: [other.module] });
  const runAll = () => Promise.all([shop.runIn(app), admin.runIn(app), other.runIn(otherApp)]);
  await runAll();

  await app.get('Shop').invalidateTags('prices');
  expect(await runAll()).toEqual([new Price(2), new Price(2), new Price(1)]);
});

test('it reaches a module that is loaded later, and is not held up by one that was refused', async () => {
  const [shop, lazy, broken] = [feature('Shop'), feature('Lazy'), feature('Broken', [String])];
  const app = await startApp({ imports: [shop.module] });
  const loaded = await app.get(LazyModuleLoader).load(() => lazy.module);
  const refused = await app.get(LazyModuleLoader).load(() => broken.module);
  await expect(broken.runIn(refused)).rejects.toMatchObject({ code: 'INVALID_GRAPH' });
  await lazy.runIn(loaded);

  await app.get('Shop').invalidateTags('prices');
  expect(await lazy.runIn(loaded)).toEqual(new Price(2));
});

test('it works behind a proxy, as Nest instruments providers', async () => {
  const shop = feature('Shop');
  const app = await startApp({ imports: [shop.module] });
  await shop.runIn(app);
  await new Proxy(app.get(WorkflowCache), {}).invalidateTags('prices');
  expect(await shop.runIn(app)).toEqual(new Price(2));
});
