import { expect, jest, test } from '@jest/globals';
import { each, listOf, optional } from 'nestjs-typed-workflow';
import { A, B, C, eventsOf, loggedErrors, manual, throwing, workflow } from '../run/kit.js';
import { flush, watch } from '../support/async.js';

const error = new Error('no');
const number = expect.any(Number);
const common = { workflow: 'Workflow', runId: number, time: number };
const timed = { ...common, duration: number };
const outline = (events) => events.map(({ type, step }) => (step ? `${type} ${step}` : type));
const only = (type, events) => events.filter((event) => event.type === type);

test('a run that succeeds reports its start and end, and each step', async () => {
  const runner = workflow({ load: { returns: A, run: async () => 1 } }, { output: A });
  const events = eventsOf(runner);
  await runner.run();

  expect(events).toStrictEqual([
    { type: 'run:start', ...common, trigger: 'call' },
    { type: 'step:start', ...common, step: 'Steps.load' },
    { type: 'step:end', ...timed, step: 'Steps.load', fallback: false },
    { type: 'run:end', ...timed, outcome: 'success' },
  ]);
  const [runStart, stepStart, stepEnd, runEnd] = events;
  expect(stepEnd).toMatchObject({ duration: stepEnd.time - stepStart.time });
  expect(runEnd).toMatchObject({ duration: runEnd.time - runStart.time });
  const times = events.map(({ time }) => time);
  expect(times).toEqual(times.toSorted((a, b) => a - b));
});

test('events of one run share an id, which no run of any workflow has again', async () => {
  const runners = [1, 2].map(() => workflow({ step: { run: async () => {} } }));
  const events = runners.map(eventsOf);
  await Promise.all([...runners, ...runners].map((runner) => runner.run()));

  const ids = events.flat().map((event) => event['runId']);
  expect([...new Set(ids)].map((id) => ids.filter((other) => other === id).length)).toEqual([
    4, 4, 4, 4,
  ]);
});

test('a failure names the step, and then ends the run', async () => {
  const runner = workflow({ load: { run: throwing(error) } });
  const events = eventsOf(runner);
  await expect(runner.run()).rejects.toBe(error);
  expect(events.slice(2)).toStrictEqual([
    { type: 'step:error', ...timed, step: 'Steps.load', error },
    { type: 'run:end', ...timed, outcome: 'failure', error },
  ]);
});

test('so does the failure of an item, once, while others are in flight', async () => {
  const { run, calls } = manual();
  const runner = workflow({ item: { params: [each(A)], run } }, { input: listOf(A) });
  const events = eventsOf(runner);
  watch(runner.run([1, 2]));
  for (const call of calls) {
    call.reject(error);
    await flush();
    expect(outline(events).slice(2)).toEqual(['step:error Steps.item', 'run:end']);
  }
});

test('a step that outlives its aborted run ends after it', async () => {
  const [{ run, calls }, caller] = [manual(), new AbortController()];
  const runner = workflow({ slow: { run } });
  const events = eventsOf(runner);
  watch(runner.run(undefined, caller));
  caller.abort(error);
  calls[0].resolve();
  await flush();
  expect(outline(events).slice(2)).toEqual(['run:end', 'step:end Steps.slow']);
  expect(events[2]).toMatchObject({ outcome: 'failure', error });
});

test('a skip names the type that caused it, and the step has no other event', async () => {
  const run = () => 1;
  const runner = workflow(
    {
      byParameter: { params: [B, A], returns: C, run },
      byConstraint: { when: [C], run },
      byPresence: { unless: [B], run },
    },
    { input: [optional(A), B] },
  );
  const events = eventsOf(runner);
  await runner.run([null, 1]);

  const skip = { type: 'step:skip', ...common };
  expect(events.slice(1, -1)).toStrictEqual([
    { ...skip, step: 'Steps.byParameter', cause: 'A', reason: 'none' },
    { ...skip, step: 'Steps.byConstraint', cause: 'C', reason: 'none' },
    { ...skip, step: 'Steps.byPresence', cause: 'B', reason: 'present' },
  ]);
});

test('each retry is reported with its wait, and a fallback with the error that it hid', async () => {
  let count = 0;
  const run = () => Promise.reject(`failure ${++count}`);
  const retry = { attempts: 3, delay: 1, factor: 1 };
  const runner = workflow({ load: { retry, fallback() {}, run } });
  const events = eventsOf(runner);
  await runner.run();

  const step = 'Steps.load';
  expect(events.slice(1, -1)).toStrictEqual([
    { type: 'step:start', ...common, step },
    { type: 'step:retry', ...common, step, attempt: 1, delay: 1, error: 'failure 1' },
    { type: 'step:retry', ...common, step, attempt: 2, delay: 1, error: 'failure 2' },
    { type: 'step:end', ...timed, step, fallback: true, error: 'failure 3' },
  ]);
});

test('each undo is reported with its outcome, before the run ends', async () => {
  loggedErrors();
  const runner = workflow({
    a: { compensate: 'works', run() {} },
    b: { compensate: 'fails', run() {} },
    pay: { run: throwing(error) },
    works() {},
    fails: throwing('stuck'),
  });
  const events = eventsOf(runner);
  await expect(runner.run()).rejects.toBe(error);
  expect(events.slice(-3)).toStrictEqual([
    { type: 'step:compensate', ...timed, step: 'Steps.b', outcome: 'failure', error: 'stuck' },
    { type: 'step:compensate', ...timed, step: 'Steps.a', outcome: 'success' },
    { type: 'run:end', ...timed, outcome: 'failure', error },
  ]);
});

test('under each, retries and undos have an index, and no event has a value', async () => {
  const SECRET = 'ada@example.com';
  const run = jest.fn(() => SECRET).mockImplementationOnce(throwing(error));
  const retry = { attempts: 2, delay: 0 };
  const runner = workflow(
    {
      item: { params: [each(A)], returns: B, concurrency: 1, retry, compensate: 'undo', run },
      spare: { returns: C, fallback: () => SECRET, run: throwing(error) },
      skipped: { unless: [C], run },
      pay: { params: [listOf(B)], run: throwing(error) },
      undo: () => SECRET,
    },
    { input: listOf(A) },
  );
  const events = eventsOf(runner);
  await expect(runner.run([SECRET, SECRET])).rejects.toBe(error);

  expect(only('step:retry', events)).toMatchObject([{ item: 0 }]);
  expect(only('step:compensate', events)).toMatchObject([{ item: 1 }, { item: 0 }]);
  expect(outline(events).filter((line) => line === 'step:start Steps.item')).toHaveLength(1);
  expect(new Set(events.map(({ type }) => type)).size).toBe(8);
  expect(JSON.stringify(events)).not.toContain(SECRET);
});
