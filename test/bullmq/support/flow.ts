import { token, TwConstraint, TwEntrypoint, WorkflowRunner } from 'nestjs-typed-workflow';
import { until } from '../../support/async.js';
import { startQueue, uniqueName, withBullMQ } from './harness.js';

export const [In, A, B, C, Out] = ['In', 'A', 'B', 'C', 'Out'].map((name) => token(name));
export const HOUR = 3_600_000;

/**
 * A component named `Steps`. A function is a plain method, such as an undo. An object is a step:
 * its options, with the method as `run`, and a `constraint` as the decorator's arguments.
 */
export function stepsOf(members) {
  class Steps {}
  for (const [name, member] of Object.entries(members)) {
    const { run, constraint, ...options } = member.run ? member : { run: member };
    Steps.prototype[name] = run;
    if (run === member) continue;
    const descriptor = Object.getOwnPropertyDescriptor(Steps.prototype, name)!;
    TwEntrypoint({ params: [], ...options })(Steps.prototype, name, descriptor as never);
    if (constraint) TwConstraint(...constraint)(Steps.prototype, name, descriptor);
  }
  return Steps;
}

/** One queue. Each `start()` is another app on it, with a worker unless `worker` is undefined. */
export function placeOn({ connection }, shared = {}) {
  const place = { name: uniqueName(), connection, ...shared };
  async function start(members, { input, output, ...options } = {}) {
    const Steps = stepsOf(members);
    const signature = {
      ...(input && { input }),
      ...(output && { output: typeof output === 'function' ? output(Steps) : output }),
    };
    class Flow extends WorkflowRunner.for(signature) {}
    const started = await startQueue(Flow, [Steps], { ...place, worker: {}, ...options });
    const { queue, logs, app } = started;
    return {
      ...started,
      runner: app.get(Flow) as WorkflowRunner,
      run: async (value?: unknown, job = {}) => queue.result(await queue.enqueue(value, job)),
      reaches: (id: string, state: string) =>
        until(async () => (await queue.status(id))?.state === state),
      warnings: (text: string) =>
        logs.flatMap(({ level, message }) =>
          level === 'warn' && message.includes(text) ? [message] : [],
        ),
    };
  }
  return {
    ...place,
    start,
    promote: () => withBullMQ(place, (queue) => queue.promoteJobs()),
    retryByHand: () => withBullMQ(place, (queue) => queue.retryJobs()),
    keyOf: (id: string) => `bull:${place.name}:id-${id}`,
  };
}

export function raise(error: unknown = new Error('down')): never {
  throw error;
}

/** Fails the first `times` calls, and then gives `result`. */
export function flaky(result?: unknown, times = 1) {
  let calls = 0;
  return () => (++calls <= times ? raise() : result);
}
