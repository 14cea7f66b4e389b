import { afterEach, beforeEach, expect, jest, test } from '@jest/globals';
import { TwConstraint, TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { fingerprintOf } from '../../lib/bullmq/formats/fingerprint.js';
import { workflowOf } from '../../lib/container/workflow-runner.js';
import { startApp } from '../support/app.js';
import { expectMessages, problemCodesOf } from './golden.js';
import { build, component, nestModule, Page, Price, Product, ProductId, Stock } from './shop.js';

let ran: string[];
beforeEach(() => {
  ran = [];
  jest.spyOn(console, 'log').mockImplementation(() => {});
});
afterEach(() => void jest.restoreAllMocks());

function step(name: string, params: unknown[], Result?) {
  const run = (first) => (ran.push(name), Result && new Result((first?.value ?? 0) + 1));
  return { [name]: { params, returns: Result ?? [], run } };
}
const Shared = component('Shared', {
  ...step('product', [ProductId], Product),
  ...step('stock', [ProductId], Stock),
  ...step('price', [Product], Price),
  ...step('page', [Price, Stock], Page),
});
const Audit = component('Audit', step('audit', [Stock]));
const toPrice = { input: ProductId, output: Price };

test('the default is strict', async () => {
  expect(await problemCodesOf(() => build([Shared], toPrice))).toEqual(['UNUSED_RESULT']);
  const unpruned = () => build([Shared], { ...toPrice, prune: false });
  expect(await problemCodesOf(unpruned)).toEqual(['UNUSED_RESULT']);
});

test('prune keeps what the output needs, and drops steps with no result too', async () => {
  const runner = build([Shared, Audit], { ...toPrice, prune: true });
  expect(await runner.run(new ProductId(0))).toEqual(new Price(2));
  expect(ran).toEqual(['product', 'price']);
  expect(runner.describe().pruned).toEqual(['Shared.stock', 'Shared.page', 'Audit.audit']);
});

test("keep adds a component's steps and what they need, also for a subclass", async () => {
  class StrictAudit extends Audit {}
  await build([Shared, StrictAudit], { ...toPrice, prune: { keep: [Audit] } }).run(
    new ProductId(0),
  );
  expect(ran.toSorted()).toEqual(['audit', 'price', 'product', 'stock']);
});

test('a constraint keeps its producer', async () => {
  const Guarded = component('Guarded', step('guarded', [], Number));
  TwConstraint(Stock)(Guarded);
  await build([Shared, Guarded], { input: ProductId, output: Number, prune: true }).run(
    new ProductId(0),
  );
  expect(ran).toEqual(['stock', 'guarded']);
});

test('an input replaces the step that would produce it, even a kept one', async () => {
  const options = { input: [ProductId, Product], output: Price, prune: { keep: [Shared] } };
  const runner = build([Shared], options);
  expect(await runner.run([new ProductId(0), new Product(40)] as never)).toEqual(new Price(41));
  expect(runner.describe().pruned).toEqual(['Shared.product']);
});

test('an input wins over one member of a tuple whose other member is needed', async () => {
  const Both = component('Both', {
    load: { returns: [Product, Stock], run: () => [new Product(1), new Stock(2)] },
  });
  const runner = build([Both], { input: Product, output: [Product, Stock], prune: true });
  expect(await runner.run(new Product(9))).toEqual([new Product(9), new Stock(2)]);
});

test('broken links among dropped steps do not matter, and among kept ones they do', async () => {
  const Broken = component('Broken', {
    ...step('orphan', [Boolean], Page),
    ...step('loop', [String], String),
  });
  const problemsFor = (output) =>
    problemCodesOf(() => build([Shared, Broken], { input: ProductId, output, prune: true }));

  expect(build([Shared, Broken], { ...toPrice, prune: true }).describe().steps).toHaveLength(2);
  expect(await problemsFor(Page)).toEqual(['DUPLICATE_PRODUCER', 'MISSING_PRODUCER']);
  expect(await problemsFor(String)).toEqual(['UNUSED_INPUT', 'CYCLE']);
});

test('workflows share a module of steps, and each logs once what it drops', async () => {
  class PriceWorkflow extends WorkflowRunner.for(toPrice) {}
  class PageWorkflow extends WorkflowRunner.for({ input: ProductId, output: Page }) {}
  const StepsModule = nestModule('StepsModule', { providers: [Shared] });
  const features = [PriceWorkflow, PageWorkflow].map((runner) =>
    TypedWorkflowModule.forFeature({ runner, include: [StepsModule], prune: true }),
  );
  const app = await startApp({ imports: [StepsModule, ...features] });
  const drops = () => app.logs.filter(({ message }) => message.includes('drops'));
  const expected = [
    { level: 'log', message: 'Workflow "PriceWorkflow" drops 2 steps: Shared.stock, Shared.page.' },
  ];
  expect(drops()).toEqual(expected);

  expect(await app.get(PriceWorkflow).run(new ProductId(0))).toEqual(new Price(2));
  expect(await app.get(PageWorkflow).run(new ProductId(0))).toEqual(new Page(3));
  expect(drops()).toEqual(expected);
});

test('a prune option that cannot work is refused', () => {
  const pruning = (prune) => build([Shared], { input: ProductId, output: Page, prune });
  return expectMessages('prune', 'INVALID_OPTIONS', {
    'a list': () => pruning([Shared]),
    'no keep': () => pruning({}),
    'a circular import': () => pruning({ keep: [undefined] }),
    'a component that is not included': () => pruning({ keep: [Audit] }),
  });
});

test("an input that replaces one member of a tuple leaves stored jobs' fingerprint as it was", () => {
  const Offers = component('Offers', { load: { params: [Product], returns: [Price, Stock] } });
  const runner = build([Offers], { input: [Product, Price], output: [Price, Stock], prune: true });
  // As release e2cb17b gives it.
  expect(fingerprintOf(workflowOf(runner).definition.plan)).toBe(
    'c3961df44488c4849bf4b7875d321501',
  );
});
