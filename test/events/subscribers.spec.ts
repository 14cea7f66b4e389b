import { performance } from 'node:perf_hooks';
import { expect, jest, test } from '@jest/globals';
import { TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';
import { filter, finalize, map, tap } from 'rxjs';
import {
  A,
  component,
  elapse,
  eventsOf,
  loggedErrors,
  manual,
  throwing,
  useFakeClock,
  workflow,
} from '../run/kit.js';
import { startApp } from '../support/app.js';
import { watch } from '../support/async.js';

// RxJS throws a subscriber's error again from a timer. On this clock `elapse` would rethrow it.
useFakeClock();
const broken = throwing(new Error('broken'));
const simple = () => workflow({ load: { returns: A, run: async () => 1 } }, { output: A });

test('with no subscriber no event is made', async () => {
  // Every event has a time.
  const clock = jest.spyOn(performance, 'now');
  const runner = simple();
  await runner.run();
  expect(clock).not.toHaveBeenCalled();

  const subscription = runner.events$.subscribe();
  await runner.run();
  expect(clock).toHaveBeenCalledTimes(4);

  subscription.unsubscribe();
  await runner.run();
  expect(clock).toHaveBeenCalledTimes(4);
});

test.each([
  ['a function', (events$) => events$.subscribe(broken)],
  ['an observer', (events$) => events$.subscribe({ next: broken })],
  ['an async function', (events$) => events$.subscribe(async () => broken())],
  ['a function after a pipe', (events$) => events$.pipe(filter(Boolean)).subscribe(broken)],
  ['an operator', (events$) => events$.pipe(tap(broken)).subscribe()],
  ['an error handler', (events$) => events$.pipe(map(broken)).subscribe({ error: broken })],
  [
    'a teardown',
    (events$) => events$.pipe(map(broken), finalize(broken)).subscribe({ error() {} }),
  ],
])('%s that throws is logged once, and harms no run or other subscriber', async (_, subscribe) => {
  const [runner, errors] = [simple(), loggedErrors()];
  subscribe(runner.events$);
  const events = eventsOf(runner);

  expect([await runner.run(), await runner.run()]).toEqual([1, 1]);
  await elapse(1_000);
  expect(events).toHaveLength(8);
  expect(errors).toEqual([expect.stringMatching(/subscriber .* "Workflow" failed: .*broken/s)]);
});

test('a subscriber that leaves during an event makes no other miss it', async () => {
  const runner = simple();
  const leave = jest.fn(() => subscription.unsubscribe());
  const subscription = runner.events$.subscribe(leave);
  const events = eventsOf(runner);
  await runner.run();
  expect([leave.mock.calls.length, events.length]).toEqual([1, 4]);
});

test('a run that began with no subscriber stays silent', async () => {
  const { run, calls } = manual();
  const runner = workflow({ slow: { run } });
  const result = runner.run();
  const events = eventsOf(runner);
  calls[0].resolve();
  await result;
  expect(events).toEqual([]);
});

test.each(['run:start', 'step:start', 'step:end'])(
  'a subscriber may abort the run at %s, which then ends once',
  async (at) => {
    const [runner, caller] = [simple(), new AbortController()];
    const events = eventsOf(runner);
    runner.events$.subscribe(({ type }) => type === at && caller.abort('stop'));
    await expect(runner.run(undefined, caller)).rejects.toBe('stop');
    await elapse(0);
    expect(events.filter(({ type }) => type === 'run:end')).toMatchObject([{ error: 'stop' }]);
  },
);

test('app.close() ends the runs that it fails, and then completes the stream', async () => {
  const app = await startApp({
    imports: [TypedWorkflowModule.forFeature({ timeout: 1_000 })],
    providers: [component({ slow: { run: manual().run } })],
  });
  const runner = app.get(WorkflowRunner);
  const seen: string[] = [];
  const observer = { next: ({ type }) => seen.push(type), complete: () => seen.push('complete') };
  runner.events$.pipe(finalize(broken)).subscribe();
  runner.events$.subscribe(observer);
  watch(runner.run());

  await app.close();
  runner.events$.subscribe(observer);
  expect(seen).toEqual(['run:start', 'step:start', 'run:end', 'complete', 'complete']);
});
