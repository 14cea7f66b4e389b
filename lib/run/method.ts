// What a component's method is given, and what its return value stands for.
import type { Observable, Subscription } from 'rxjs';
import type { PlannedStep } from '../graph/plan.js';
import type { Cancellation } from '../support/cancellation.js';
import { andThen, type MaybePromise } from '../support/maybe-async.js';

/** The arguments with the signal in its place. None is made for a step that takes none. */
export function withSignal(
  { params }: PlannedStep,
  args: readonly unknown[],
  source: { readonly cancellation: Cancellation },
): unknown[] {
  return args.map((arg, i) => (params[i]!.kind === 'signal' ? source.cancellation.signal : arg));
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
  source: { readonly cancellation: Cancellation },
): MaybePromise<unknown> {
  return andThen(returned, (value) =>
    isObservable(value) ? lastValue(value, source.cancellation) : value,
  );
}
