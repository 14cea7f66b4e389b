// Declares steps as plain data, through the public decorators, so that a test shows only its point.
import { afterEach, beforeEach, jest } from '@jest/globals';
import {
  token,
  TwConstraint,
  TwContainerBuilder,
  TwEntrypoint,
  type WorkflowEvent,
} from 'nestjs-typed-workflow';
import { deferred, flush } from '../support/async.js';

export const [A, B, C, D] = ['A', 'B', 'C', 'D'].map((name) => token(name));

/**
 * A class whose steps are the members written as `{ ...options, when, unless, run }`, where `when`
 * and `unless` list its constraints. Members that are functions become ordinary methods.
 */
export function component(members, name = 'Steps') {
  const type = { [name]: class {} }[name]!;
  for (const key of Reflect.ownKeys(members)) {
    if (typeof members[key] === 'function') {
      type.prototype[key] = members[key];
      continue;
    }
    const { run, when = [], unless = [], ...options } = members[key];
    type.prototype[key] = run;
    const target = [type.prototype, key as string, { value: run }] as const;
    TwEntrypoint({ params: [], ...options })(...target);
    for (const needed of when) TwConstraint(needed)(...target);
    for (const barred of unless) TwConstraint(barred, { hasNone: true })(...target);
  }
  return type;
}

export const singletons = {
  isSingleton: () => true,
  resolve: (type) => new type(),
  createScope(): never {
    throw new Error('Singletons need no scope.');
  },
};

/** A runner for one singleton component. */
export function workflow(members, options = {}) {
  const builder = new TwContainerBuilder().registerExternalDi(singletons);
  return builder.addComponents(component(members)).build(options);
}

/** A runner for one component that each run makes and disposes. */
export function perRunWorkflow(members, options = {}) {
  return new TwContainerBuilder().addComponents(component(members)).build(options);
}

/** A method whose calls stay pending until the test settles them: `calls[0].resolve(1)`. */
export function manual() {
  const calls: (ReturnType<typeof deferred> & { args: unknown[]; signal: AbortSignal })[] = [];
  const run = (...args) => {
    const call = { ...deferred(), args, signal: args.find((arg) => arg instanceof AbortSignal) };
    calls.push(call);
    return call.promise;
  };
  return { run, calls };
}

export const throwing = (error) => () => {
  throw error;
};

export function eventsOf(runner): WorkflowEvent[] {
  const events: WorkflowEvent[] = [];
  runner.events$.subscribe((event) => events.push(event));
  return events;
}

/** Gives each test of the file a clock that moves only by `elapse`. */
export function useFakeClock() {
  beforeEach(() => void jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] }));
  afterEach(() => void jest.useRealTimers());
}

export async function elapse(ms: number) {
  await flush();
  await jest.advanceTimersByTimeAsync(ms);
  await flush();
}

/** The messages that a runner made by the builder logs as errors during this test. */
export function loggedErrors(): string[] {
  const messages: string[] = [];
  jest.spyOn(console, 'error').mockImplementation((message) => void messages.push(message));
  return messages;
}

/** The messages that a runner made by the builder logs as warnings during this test. */
export const warnings: string[] = [];

beforeEach(() => {
  warnings.length = 0;
  jest.spyOn(console, 'warn').mockImplementation((message) => void warnings.push(message));
});
afterEach(() => void jest.restoreAllMocks());
