import { Observable, type Observer, type Operator, Subscriber, type Subscription } from 'rxjs';

type Handler<T> = Partial<Observer<T>> | ((value: T) => void) | null;

/**
 * RxJS throws a subscriber's error again from a timer, which ends the process and every run in
 * it. This observable, and any piped from it, hands such errors to `report` instead.
 */
export class GuardedObservable<T> extends Observable<T> {
  constructor(
    private readonly report: (error: unknown) => void,
    subscribe?: (subscriber: Subscriber<T>) => () => void,
  ) {
    super(subscribe);
  }

  override lift<R>(operator?: Operator<T, R>): Observable<R> {
    return Object.assign(new GuardedObservable<R>(this.report), { source: this, operator });
  }

  override subscribe(
    handler?: Handler<T>,
    error?: ((error: unknown) => void) | null,
    complete?: (() => void) | null,
  ): Subscription {
    // An operator's own subscriber needs no guard. It passes errors on to the last subscriber.
    if (handler instanceof Subscriber) return super.subscribe(handler);

    const observer: Partial<Observer<T>> =
      typeof handler === 'object' && handler !== null
        ? handler
        : {
            next: handler ?? undefined,
            error: error ?? undefined,
            complete: complete ?? undefined,
          };
    const guard =
      <V>(call: (value: V) => unknown) =>
      (value: V) => {
        try {
          const result = call(value);
          if (result instanceof Promise) result.catch(this.report);
        } catch (thrown) {
          this.report(thrown);
        }
      };
    return super.subscribe({
      next: guard((value: T) => observer.next?.(value)),
      error: guard((thrown) => (observer.error ? observer.error(thrown) : this.report(thrown))),
      complete: guard<void>(() => observer.complete?.()),
    });
  }
}
