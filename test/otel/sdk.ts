// A real OpenTelemetry SDK for each test of a suite that imports this, exporting to memory.
import { afterEach, beforeEach } from '@jest/globals';
import { context, metrics, trace } from '@opentelemetry/api';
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
import { flush } from '../support/async.js';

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

export const inSpan = (name, work) =>
  trace.getTracer('app').startActiveSpan(name, (span) => work().finally(() => span.end()));
export const query = (name) => inSpan(name, flush);
export const finishedSpans = () => spans.getFinishedSpans();
export const spanNamed = (name) => spans.getFinishedSpans().find((span) => span.name === name);

/** Each finished span as the names from its root down to it. */
export function paths() {
  const all = spans.getFinishedSpans();
  const pathOf = (span) => {
    const parent = all.find(
      (other) => other.spanContext().spanId === span.parentSpanContext?.spanId,
    );
    return parent ? `${pathOf(parent)} > ${span.name}` : span.name;
  };
  return all.map(pathOf).sort();
}

export async function points(name) {
  await meters.forceFlush();
  const { metrics: all } = metricExporter.getMetrics().at(-1).scopeMetrics[0];
  const { dataPoints } = all.find(({ descriptor }) => descriptor.name === name);
  return dataPoints.map(({ attributes, value }) => [attributes, value.count ?? value]);
}
