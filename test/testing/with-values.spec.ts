import { beforeEach, expect, jest, test } from '@jest/globals';
import { Option, optional, TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { withValues } from 'nestjs-typed-workflow/testing';
import { expectMessages } from '../graph/golden.js';
import { build, component, Page, Price, Product, ProductId, Stock } from '../graph/shop.js';
import { startApp } from '../support/app.js';

let ran: string[];
beforeEach(() => void (ran = []));

const noting =
  (name: string, run) =>
  (...args) => (ran.push(name), run(...args));
const Steps = component('Steps', {
  product: { params: [ProductId], returns: Product, run: noting('product', () => new Product(1)) },
  price: {
    params: [Product],
    returns: [Price, Stock],
    run: noting('price', (product) => [new Price(product.value * 10), new Stock(5)]),
  },
  page: {
    params: [Price, optional(Stock)],
    returns: Page,
    run: noting('page', (price, stock) => new Page([price.value, stock.value?.value])),
  },
  audit: { params: [Page], run: noting('audit', () => {}) },
});
const signature = { input: ProductId, output: Page };
const id = new ProductId(1);

test('a value stands in for its producer, and the first runner stays as it was', async () => {
  const runner = build([Steps], signature);
  expect(await withValues(runner, [[Product, new Product(7)]]).run(id)).toEqual(new Page([70, 5]));
  expect(ran).toEqual(['price', 'page', 'audit']);
  expect(await runner.run(id)).toEqual(new Page([10, 5]));
});

test('steps that only fed the producer do not run, and steps with no result do', async () => {
  const page = new Page('ready');
  const runner = withValues(build([Steps], signature), [[Page, page]]);
  expect(await runner.run(id)).toBe(page);
  expect(ran).toEqual(['audit']);
  expect(runner.describe().steps.map(({ name }) => name)).toEqual(['Steps.audit']);
});

test("a tuple's step runs until all of its members have stand-ins", async () => {
  const once = withValues(build([Steps], signature), [[Stock, new Stock(0)]]);
  expect(await once.run(id)).toEqual(new Page([10, 0]));

  ran = [];
  expect(await withValues(once, [[Price, new Price(2)]]).run(id)).toEqual(new Page([2, 0]));
  expect(ran).toEqual(['page', 'audit']);
});

test.each([null, undefined, Option.none()])('%p stands for none', async (none) => {
  const runner = build([Steps], { ...signature, output: optional(Page) });
  expect(await withValues(runner, [[Product, none]]).run(id)).toEqual(Option.none());
  expect(ran).toEqual([]);
});

test("in an app it keeps the runner's class, passes the cache by, and closes too", async () => {
  class PageWorkflow extends WorkflowRunner.for(signature) {}
  const app = await startApp({
    imports: [TypedWorkflowModule.forFeature({ runner: PageWorkflow, cache: { ttl: 60_000 } })],
    providers: [Steps],
  });
  const real = app.get(PageWorkflow);
  const runner = withValues(real, [[Product, new Product(7)]]);

  expect(runner).toBeInstanceOf(PageWorkflow);
  expect(await runner.run(id)).not.toBe(await runner.run(id));
  expect(await real.run(id)).toEqual(new Page([10, 5]));
  expect(await runner.run(id)).toEqual(new Page([70, 5]));

  await app.close();
  await expect(runner.run(id)).rejects.toMatchObject({ code: 'CLOSED' });
});

test("the copy's description names a replaced type as any other", () => {
  const { steps } = withValues(build([Steps], signature), [[Product, new Product(2)]]).describe();
  expect(steps[0]!.params).toEqual([{ type: 'Product', kind: 'plain' }]);
});

test('a producer that prune dropped does not make a type ambiguous', async () => {
  jest.spyOn(console, 'log').mockImplementationOnce(() => {});
  const Spare = component('Spare', { stock: { params: [], returns: Stock } });
  const runner = build([Steps, Spare], { input: ProductId, output: Price, prune: true });
  expect(await withValues(runner, [[Stock, new Stock(0)]]).run(id)).toEqual(new Price(10));
});

test('what cannot stand in is refused', () => {
  const runner = build([Steps], signature);
  return expectMessages('with-values', 'INVALID_OPTIONS', {
    'a type that no step gives': () => withValues(runner, [[Number, 1]]),
    'the input': () => withValues(runner, [[ProductId, id]]),
    'no pairs': () => withValues(runner, [Product, new Product(1)] as never),
    'no runner': () => withValues({} as never, []),
  });
});
