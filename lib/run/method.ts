// What a component's method is given, and what its return value stands for.
import type { Observable, Subscription } from 'rxjs';
import type { PlannedStep, Step } from '../graph/plan.js';
import { WorkflowError } from '../model/errors.js';
import type { Cancellation } from '../support/cancellation.js';
import { andThen, type MaybePromise } from '../support/maybe-async.js';
import type { Attempt } from './run-handle.js';
import type { Owner } from './scope.js';
import { AttemptContext } from './step-context.js';

/** Looked up on every call, so that a spy set after start-up is seen. */
export function methodOf(owner: Owner, name: string, step: PlannedStep, workflow: string) {
  const method = owner?.[name];
  if (typeof method === 'function') return method;
  const called = name === step.method ? step.name : `"${name}" for ${step.name}`;
  throw new WorkflowError(
    'INVALID_COMPONENT',
    `Workflow "${workflow}" cannot call ${called}: what was provided for ` +
      `${step.component.name} has no such method. A mock needs every step that runs.`,
  );
}

export function takes({ params }: Step, kind: 'signal' | 'context'): boolean {
  return params.some((param) => param.kind === kind);
}

/** The arguments with the signal and the context in their places. Only what is taken is made. */
export function argumentsFor(step: PlannedStep, args: readonly unknown[], attempt: Attempt) {
  return args.map((arg, i) => {
    const { kind } = step.params[i]!;
    if (kind === 'signal') return attempt.useCancellation().signal;
    return kind === 'context' ? new AttemptContext(step, attempt) : arg;
  });
}

// By shape, since the app may hold another copy of RxJS.
export function isObservable(value: unknown): value is Observable<unknown> {
  const candidate = value as Partial<Observable<unknown>> | null | undefined;
  return typeof candidate?.subscribe === 'function' && typeof candidate.lift === 'function';
}

/** The last value, or `undefined` if there is none. An abort unsubscribes. */
export function lastValue(source: Observable<unknown>, cancellation: Cancellation) {
  return new Promise<unknown>((resolve, reject) => {
    cancellation.throwIfAborted();
    let last: unknown;
    const subscription: Subscription = source.subscribe({
      next: (value) => (last = value),
      error: reject,
      complete: () => resolve(last),
    });
    subscription.add(
      cancellation.onAbort((reason) => {
        reject(reason);
        try {
          subscription.unsubscribe();
        } catch {
          // A failed teardown must not keep the abort from the other listeners.
        }
      }),
    );
  });
}

/** What a method's return value stands for, as in a controller. */
export function outcomeOf(
  returned: unknown,
  source: { useCancellation(): Cancellation },
): MaybePromise<unknown> {
  return andThen(returned, (value) =>
    isObservable(value) ? lastValue(value, source.useCancellation()) : value,
  );
}
