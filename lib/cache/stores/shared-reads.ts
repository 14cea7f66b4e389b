/** Keys that are read with one call to the store. */
interface Read<Found> {
  readonly keys: string[];
  readonly answer: Promise<Found[]>;
}

export interface ReadSchedule {
  /** Resolves when the reads that are waiting should be sent. */
  readTime(): Promise<void>;
  /** Different callers' keys are put in one call until it has this many. */
  readonly keysPerRead: number;
}

/**
 * Lets callers that ask for one key together share one read. A read can be joined only until it is
 * sent, so its answer reflects every invalidation that was done when any of its callers asked.
 */
export class SharedReads<Found> {
  private readonly unsent = new Map<string, { read: Read<Found>; index: number }>();
  private latestUnsent: Read<Found> | undefined = undefined;

  constructor(
    private readonly schedule: ReadSchedule,
    private readonly send: (keys: string[]) => Promise<Found[]>,
  ) {}

  /** What `send` finds for each key, as `take` makes it into this caller's own. */
  get<Own>(keys: readonly string[], take: (found: Found) => Own): Promise<Own[]> {
    let read: Read<Found> | undefined;
    const places = keys.map((key) => {
      let place = this.unsent.get(key);
      if (!place) {
        read ??= this.readWithRoom();
        this.unsent.set(key, (place = { read, index: read.keys.push(key) - 1 }));
      }
      return place;
    });
    const first = places[0]!.read;
    if (places.every((place) => place.read === first)) {
      return first.answer.then((found) => places.map(({ index }) => take(found[index]!)));
    }
    return Promise.all(
      places.map(({ read, index }) => read.answer.then((found) => take(found[index]!))),
    );
  }

  private readWithRoom(): Read<Found> {
    const { latestUnsent, schedule } = this;
    if (latestUnsent && latestUnsent.keys.length < schedule.keysPerRead) return latestUnsent;
    const keys: string[] = [];
    const stopJoining = () => {
      for (const key of keys) this.unsent.delete(key);
      if (this.latestUnsent?.keys === keys) this.latestUnsent = undefined;
    };
    const answer = schedule.readTime().then(
      () => (stopJoining(), this.send(keys)),
      (error: unknown) => {
        stopJoining();
        throw error;
      },
    );
    return (this.latestUnsent = { keys, answer });
  }
}
