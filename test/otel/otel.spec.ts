import { afterEach, beforeEach, expect, test } from '@jest/globals';
import { NotFoundException } from '@nestjs/common';
import { context, metrics, propagation, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import {
  ModelWrapper,
  optional,
  TwContainerBuilder,
  TwEntrypoint,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { traceWorkflow, WorkflowOtelModule } from 'nestjs-typed-workflow/otel';
import { startApp } from '../support/app.js';
import { deferred, flush } from '../support/async.js';

let spans, meters, metricExporter;
beforeEach(() => {
  spans = new InMemorySpanExporter();
  metricExporter = new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE);
  meters = new MeterProvider({
    readers: [new PeriodicExportingMetricReader({ exporter: metricExporter })],
  });
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  trace.setGlobalTracerProvider(
    new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(spans)] }),
  );
  metrics.setGlobalMeterProvider(meters);
});
afterEach(async () => {
  await meters.shutdown();
  for (const api of [context, trace, metrics]) api.disable();
});

const inSpan = (name, work) =>
  trace.getTracer('app').startActiveSpan(name, (span) => work().finally(() => span.end()));
const query = (name) => inSpan(name, flush);
const spanNamed = (name) => spans.getFinishedSpans().find((span) => span.name === name);

/** Each finished span as the names from its root down to it. */
function paths() {
  const all = spans.getFinishedSpans();
  const pathOf = (span) => {
    const parent = all.find(
      (other) => other.spanContext().spanId === span.parentSpanContext?.spanId,
    );
    return parent ? `${pathOf(parent)} > ${span.name}` : span.name;
  };
  return all.map(pathOf).sort();
}

async function points(name) {
  await meters.forceFlush();
  const { metrics: all } = metricExporter.getMetrics().at(-1).scopeMetrics[0];
  const { dataPoints } = all.find(({ descriptor }) => descriptor.name === name);
  return dataPoints.map(({ attributes, value }) => [attributes, value.count ?? value]);
}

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
  const runs = spans.getFinishedSpans().filter(({ name }) => name === 'Page');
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
