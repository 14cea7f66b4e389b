import { afterEach, beforeEach, describe, expect, test } from '@jest/globals';
import { context, ROOT_CONTEXT, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { BasicTracerProvider } from '@opentelemetry/sdk-trace-base';
import { bulkhead } from 'cockatiel';
import { each, listOf, StepContext } from 'nestjs-typed-workflow';
import { traceWorkflow } from 'nestjs-typed-workflow/otel';
import { defer, of } from 'rxjs';
import { A, B, perRunWorkflow, throwing, workflow } from './kit.js';

let seen: unknown[];
beforeEach(() => {
  seen = [];
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  trace.setGlobalTracerProvider(new BasicTracerProvider());
});
afterEach(() => [context, trace].forEach((api) => api.disable()));

const noteSpan = () => seen.push(trace.getActiveSpan()?.name);

class LazyPromise extends Promise<unknown> {
  static get [Symbol.species]() {
    return Promise;
  }
  override then(...handlers) {
    noteSpan();
    return super.then(...handlers);
  }
}

describe.each([
  ['a lazy thenable', () => ({ then: (resolve) => resolve(noteSpan()) })],
  ['a lazy subclass of Promise', () => new LazyPromise((resolve) => resolve(1))],
  ['an Observable', () => defer(() => of(noteSpan()))],
  ['a promise of an Observable', async () => defer(() => of(noteSpan()))],
])("%s starts inside its step's span", (_, run) => {
  test.each([
    ['on a singleton', workflow, { run }],
    ['on a per-run component', perRunWorkflow, { run }],
    [
      'behind wrappers',
      workflow,
      { run, timeout: 60_000, policy: bulkhead(1), retry: { attempts: 2 } },
    ],
    [
      'from a fallback under each',
      workflow,
      { params: [each(A)], run: throwing(0), fallback: run },
    ],
  ])('%s', async (_, make, query) => {
    const list = { params: [listOf(A)], run() {} };
    await traceWorkflow(make({ query, list }, { input: listOf(A) })).run([1]);
    expect(seen).toEqual(['Steps.query']);
  });
});

test("the next step does not start in that span's place", async () => {
  const first = { returns: A, run: () => of(1) };
  await traceWorkflow(workflow({ first, second: { params: [A], run: noteSpan } })).run();
  expect(seen).toEqual(['Steps.second']);
});

test('parent carries the span where the async context was lost', async () => {
  const inner = workflow({ query: { returns: B, run: noteSpan } }, { output: B });
  const run = (parent) => context.with(ROOT_CONTEXT, () => inner.run(undefined, { parent }));
  await traceWorkflow(workflow({ book: { params: [StepContext], run } })).run();
  expect(seen).toEqual(['Steps.book']);
});
