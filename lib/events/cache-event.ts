interface Event<Type> {
  readonly type: Type;
  readonly workflow: string;
  /** Milliseconds since the epoch, with a fraction, on a clock that never goes back. */
  readonly time: number;
  /** Lets `event.step` be read before the type is known. */
  readonly step?: undefined;
}

/** Something that happened in a workflow's cache. */
export type CacheEvent =
  | (Event<'cache:hit' | 'cache:stale' | 'cache:miss' | 'cache:refresh'> & {
      /** How many keys: 1, unless the cache is a `batch`. */
      readonly count: number;
      /** On a hit or a stale hit that `near` served from this process, with no round trip. */
      readonly near?: true;
    })
  | (Event<'cache:error'> & {
      readonly operation: 'read' | 'write' | 'delete' | 'lease' | 'refresh';
      readonly error: unknown;
    });
