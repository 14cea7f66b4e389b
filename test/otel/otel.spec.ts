import { describe, expect, test } from '@jest/globals';
import { NotFoundException } from '@nestjs/common';
import { context, propagation, ROOT_CONTEXT, SpanStatusCode } from '@opentelemetry/api';
import {
  each,
  listOf,
  ModelWrapper,
  optional,
  StepContext,
  TwContainerBuilder,
  TwEntrypoint,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { traceWorkflow, WorkflowOtelModule } from 'nestjs-typed-workflow/otel';
import { defer } from 'rxjs';
import { captureLog } from '../cache/support/harness.js';
import { component } from '../devtools/graphs.js';
import { startApp } from '../support/app.js';
import { deferred, flush } from '../support/async.js';
import { finishedSpans, inSpan, paths, points, query, spanNamed } from './sdk.js';

captureLog();

const fail = (error) => () => {
  throw error;
};
const traced = (steps, options?) =>
  traceWorkflow(new TwContainerBuilder().addComponents(steps).build({ name: 'Run', ...options }));

class Id extends ModelWrapper<number> {}
class Product {}
class Stock {}
class Page {}

class Steps {
  baggage = [];

  @TwEntrypoint({ returns: Product })
  async product(id: Id) {
    this.baggage.push(propagation.getActiveBaggage());
    await flush();
    await query('select product');
    if (id.value === 404) throw new NotFoundException('No such product.');
    return new Product();
  }

  @TwEntrypoint({ returns: Stock })
  async stock(_: Id) {
    await query('select stock');
    return new Stock();
  }

  @TwEntrypoint()
  page(_product: Product, _stock: Stock): Page {
    return new Page();
  }
}

async function start(cache?) {
  const feature = TypedWorkflowModule.forFeature({ name: 'Page', input: Id, output: Page, cache });
  const app = await startApp({ imports: [feature, WorkflowOtelModule], providers: [Steps] });
  return { runner: app.get(WorkflowRunner), steps: app.get(Steps) };
}

const treeUnder = (root) =>
  [
    '',
    ' > Page',
    ' > Page > Steps.page',
    ' > Page > Steps.product',
    ' > Page > Steps.product > select product',
    ' > Page > Steps.stock',
    ' > Page > Steps.stock > select stock',
  ].map((path) => root + path);

test("a step's own spans nest under its span, and that under its run's and its caller's", async () => {
  const { runner } = await start();
  await Promise.all(['GET a', 'GET b'].map((name) => inSpan(name, () => runner.run(new Id(1)))));
  expect(paths()).toEqual([...treeUnder('GET a'), ...treeUnder('GET b')]);
});

test("a cached load and a refresh keep the caller's trace, but not its baggage", async () => {
  const { runner, steps } = await start({ ttl: 600_000, refreshAfter: 0 });
  const baggage = propagation.createBaggage({ tenant: { value: 'ann' } });
  await context.with(propagation.setBaggage(context.active(), baggage), async () => {
    for (const name of ['GET a', 'GET b']) await inSpan(name, () => runner.run(new Id(1)));
  });
  for (let turn = 0; turn < 3; turn++) await flush();

  expect(paths()).toEqual([...treeUnder('GET a'), ...treeUnder('GET b')]);
  expect(steps.baggage).toEqual([undefined, undefined]);
  const runs = finishedSpans().filter(({ name }) => name === 'Page');
  expect(runs.map(({ attributes }) => attributes['workflow.trigger'])).toEqual(['load', 'refresh']);
});

test('a failure marks the step and the run', async () => {
  const { runner } = await start();
  await expect(runner.run(new Id(404))).rejects.toThrow(NotFoundException);

  for (const span of ['Page', 'Steps.product'].map(spanNamed)) {
    expect(span.status).toEqual({ code: SpanStatusCode.ERROR, message: 'No such product.' });
    expect(span.attributes['error.type']).toBe('NotFoundException');
  }
  expect(spanNamed('Steps.stock').status.code).toBe(SpanStatusCode.UNSET);
});

test('durations and cache reads are measured', async () => {
  const { runner } = await start({ ttl: 600_000 });
  for (const id of [1, 1, 1, 404]) await runner.run(new Id(id)).catch(() => {});

  const page = { 'workflow.name': 'Page' };
  expect(await points('workflow.run.duration')).toEqual([
    [page, 1],
    [{ ...page, 'error.type': 'NotFoundException' }, 1],
  ]);
  expect(await points('workflow.step.duration')).toContainEqual([
    { ...page, 'workflow.step': 'Steps.stock' },
    2,
  ]);
  expect(await points('workflow.cache.reads')).toEqual([
    [{ ...page, 'workflow.cache.result': 'miss' }, 2],
    [{ ...page, 'workflow.cache.result': 'hit' }, 2],
  ]);
});

test('retries, fallbacks, skips and undo show in the trace of a built runner', async () => {
  class Troubled {
    @TwEntrypoint({
      returns: optional(Product),
      retry: { attempts: 2, delay: 0 },
      fallback: () => null,
    })
    product(): Product {
      throw new RangeError('down');
    }
    @TwEntrypoint()
    page(_: Product): Page {
      return new Page();
    }
    @TwEntrypoint({ compensate: 'release' })
    reserve(): void {}
    release() {}
  }
  const built = new TwContainerBuilder()
    .addComponents(Troubled)
    .build({ name: 'Run', output: Page });
  await expect(traceWorkflow(traceWorkflow(built)).run()).rejects.toMatchObject({
    code: 'OUTPUT_SKIPPED',
  });

  expect(paths()).toEqual([
    'Run',
    'Run > Troubled.product',
    'Run > Troubled.reserve',
    'Run > Troubled.reserve undo',
  ]);
  expect(spanNamed('Troubled.product').events.map(({ name }) => name)).toEqual([
    'retry',
    'fallback',
  ]);
  expect(spanNamed('Run').events[0].attributes).toEqual({
    'workflow.step': 'Troubled.page',
    'workflow.skip.cause': 'Product',
  });
  expect(spanNamed('Run').attributes['error.type']).toBe('OUTPUT_SKIPPED');
});

test('the span of a step that outlasts its run is still ended', async () => {
  const gate = deferred();
  class Slow {
    @TwEntrypoint()
    wait(): Promise<void> {
      return gate.promise;
    }
  }
  const controller = new AbortController();
  const call = traceWorkflow(new TwContainerBuilder().addComponents(Slow).build()).run(
    undefined,
    controller,
  );
  controller.abort();
  await expect(call).rejects.toMatchObject({ name: 'AbortError' });
  gate.resolve();
  await flush();
  expect(paths()).toEqual(['Workflow', 'Workflow > Slow.wait']);
});

describe('what a step returns runs inside its span', () => {
  const lazyQuery = () => ({ then: (resolve, reject) => query('select').then(resolve, reject) });
  const lazyObservable = () => defer(() => query('select'));
  describe.each([
    ['a lazy query', lazyQuery],
    ['an Observable', lazyObservable],
  ])('for %s', (_, rows) => {
    test.each([
      ['alone', {}],
      ['with a timeout and a retry', { timeout: 60_000, retry: { attempts: 2 } }],
      ['under each', { params: [each(Id)] }],
      ['from a fallback', { fallback: rows, run: fail(new Error('down')) }],
    ])('%s', async (_, options) => {
      const steps = component('S', { rows: { params: [listOf(Id)], run: rows, ...options } });
      await traced(steps, { input: listOf(Id) }).run([new Id(1)]);
      expect(paths()).toContain('Run > S.rows > select');
    });
  });
});

describe('an undo', () => {
  function withUndo(steps, undo = () => query('refund')) {
    return Object.assign(component('S', steps).prototype, { undo }).constructor;
  }

  test('has one span for all its attempts, with its calls inside and its failure on it', async () => {
    const compensate = { method: 'undo', retry: { attempts: 2, delay: 0 } };
    const steps = withUndo(
      { charge: { params: [each(Id)], compensate }, ship: { after: ['charge'], run: fail(1) } },
      () => query('refund').then(fail(new RangeError('refused'))),
    );
    await expect(traced(steps, { input: listOf(Id) }).run([new Id(1)])).rejects.toBe(1);

    expect(paths().filter((path) => path.includes('undo'))).toEqual([
      'Run > S.charge undo',
      ...Array(2).fill('Run > S.charge undo > refund'),
    ]);
    expect(spanNamed('S.charge undo').attributes).toEqual({
      'workflow.name': 'Run',
      'workflow.step': 'S.charge',
      'workflow.item': 0,
      'error.type': 'RangeError',
    });
  });

  test("of an inner run is under that run's span, and that under the calling step's", async () => {
    const inner = traced(withUndo({ reserve: { compensate: 'undo' } }), { name: 'Inner' });
    const outer = component('Outer', {
      book: {
        params: [StepContext],
        run: (parent) => context.with(ROOT_CONTEXT, () => inner.run(undefined, { parent })),
      },
      pay: { after: ['book'], run: fail(1) },
    });
    await expect(traced(outer).run()).rejects.toBe(1);
    expect(paths()).toContain('Run > Outer.book > Inner > S.reserve undo > refund');
  });
});

describe('error.type', () => {
  class OutOfStock extends TypeError {}
  class Declined {
    name = 'Ada';
  }
  class Conflict extends Error {
    name = 'Conflict';
  }
  test.each([
    ['OutOfStock', new OutOfStock()],
    ['SoldOut', new (class SoldOut extends Conflict {})()],
    ['Conflict', new Conflict()],
    ['AbortError', AbortSignal.abort().reason],
    ['QueryError', Object.assign(new Error(), { name: 'QueryError' })],
    ['Error', Object.assign(new Error(), { name: 'ada@example.com' })],
    ['Declined', new Declined()],
    ['_OTHER', { name: 'Ada', constructor: { name: 'Ada' } }],
    ['_OTHER', Object.create(null)],
    ['_OTHER', 'Ada'],
  ])('is %s (%#)', async (type, error) => {
    await expect(traced(component('S', { work: { run: fail(error) } })).run()).rejects.toBe(error);
    expect(spanNamed('Run').attributes['error.type']).toBe(type);
    expect((await points('workflow.run.duration'))[0][0]['error.type']).toBe(type);
  });
});

test('a runner that the module covers can be traced again, and the module imported again', async () => {
  const feature = TypedWorkflowModule.forFeature({ name: 'Page', input: Id, output: Page });
  const again = { module: WorkflowOtelModule };
  const app = await startApp({ imports: [feature, WorkflowOtelModule, again], providers: [Steps] });
  await inSpan('GET', () => traceWorkflow(app.get(WorkflowRunner)).run(new Id(1)));

  expect(paths()).toEqual(treeUnder('GET'));
  expect(await points('workflow.run.duration')).toEqual([[{ 'workflow.name': 'Page' }, 1]]);
});
