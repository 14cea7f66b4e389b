const reasons = new WeakSet<object>();

/** A failure that the step's takers get through `settled`. It stands where its result would. */
export class Rejection {
  constructor(readonly reason: unknown) {
    if (typeof reason === 'object' && reason !== null) reasons.add(reason);
  }
}

/** Whether an object has been a `settled` reason. A step may throw one that is no `Error`. */
export function wasRejectedWith(value: object): boolean {
  return reasons.has(value);
}
