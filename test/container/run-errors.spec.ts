import { expect, test } from '@jest/globals';
import {
  listOf,
  mapOf,
  optional,
  TwConstraint,
  TwContainerBuilder,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { captureLog } from '../cache/support/harness.js';
import { errorOf, expectMessages } from '../graph/golden.js';
import { build, component, Page, Price, Product, ProductId, Stock } from '../graph/shop.js';

captureLog();

const id = new ProductId(1);

function taking(input, cache?): WorkflowRunner {
  const output = mapOf(ProductId, Price);
  const Steps = component('Steps', { load: { params: [input].flat(), returns: output } });
  const builder = new TwContainerBuilder().addComponents(Steps);
  return (cache ? builder.withCache(cache) : builder).build({ name: 'Shop', input, output });
}

const giving = (returns, value) =>
  build([component('Steps', { load: { returns, run: () => value } })], { output: returns }).run();

test('INVALID_INPUT', () =>
  expectMessages('invalid-input', 'INVALID_INPUT', {
    'no input': () => taking(ProductId).run(undefined),
    'a short tuple': () => taking([ProductId, Stock]).run([id]),
    'no tuple': () => taking([ProductId, Stock]).run(id),
    'a hole in a tuple': () => taking([ProductId, Stock]).run([id, null]),
    'an input where none is declared': () => build([component('Steps', { log: {} })]).run(id),
    'a bare signal': () => taking(ProductId).run(id, new AbortController().signal as never),
    'a controller for a signal': () =>
      taking(ProductId).run(id, { signal: new AbortController() as never }),
    'a number for a contextId': () => taking(ProductId).run(id, { contextId: 1 as never }),
    'a request for a cached workflow': () => taking(ProductId, { ttl: 1 }).run(id, { request: {} }),
    'no array for a batch': () => taking(listOf(ProductId), { ttl: 1, batch: true }).run(id),
  }));

test('INVALID_RESULT', () =>
  expectMessages('invalid-result', 'INVALID_RESULT', {
    undefined: () => giving(Price, undefined),
    null: () => giving(Price, Promise.resolve(null)),
    'a long tuple': () => giving([Price, Stock], [1, 2, 3]),
    'no tuple': () => giving([Price, Stock], new Price(1)),
    'a hole in a tuple': () => giving([Price, Stock], [new Price(1), undefined]),
  }));

test('OUTPUT_SKIPPED', () => {
  const pageSteps = () =>
    component('PageSteps', {
      price: { params: [Product], returns: Price },
      page: { params: [Price], returns: Page },
    });
  const Catalog = component('Catalog', { find: { returns: optional(Product), run: () => null } });
  const Guarded = pageSteps();
  TwConstraint(Stock, { hasNone: true })(Guarded);

  return expectMessages('output-skipped', 'OUTPUT_SKIPPED', {
    'by a step': () => build([Catalog, pageSteps()], { output: Page }).run(),
    'by the input': () => build([pageSteps()], { input: optional(Product), output: Page }).run(),
    'by a constraint': () =>
      build([Guarded], { input: [Product, Stock], output: Page }).run([1, 2] as never),
  });
});

test('a runner that no module or builder made says so, by rejecting', () => {
  class PageWorkflow extends WorkflowRunner.for({ output: Page }) {}
  const { run } = taking(ProductId);
  const [madeWithNew, unbound] = [new PageWorkflow().run(), run(id)];
  for (const rejection of [madeWithNew, unbound]) rejection.catch(() => {});

  return expectMessages('detached-runner', 'INVALID_OPTIONS', {
    'made with new': () => madeWithNew,
    'a method without its runner': () => unbound,
  });
});

test('messages name no value', async () => {
  const secret = 'ada@example.com';
  const errors = [
    await errorOf(() => taking([ProductId, Stock]).run([secret])),
    await errorOf(() => taking(ProductId).run(id, secret as never)),
    await errorOf(() => giving([Price, Stock], secret)),
  ];
  for (const { message } of errors) expect(message).not.toContain(secret);
});
