export interface ReadSchedule {
  /** Resolves when the reads that are waiting should be sent. */
  readTime(): Promise<void>;
  /** Different callers' keys are put in one call until it has this many. */
  readonly keysPerRead: number;
}

/**
 * Reads `keys`, and gives a result for each of the `requests`, which are indexes of those keys.
 * Several requests for one key each get a result of their own.
 */
export type SendRead<Result> = (keys: string[], requests: number[]) => Promise<Result[]>;

/** One call to the store. */
interface Read<Result> {
  readonly keys: string[];
  readonly requests: number[];
  readonly results: Promise<Result[]>;
}

/** The reads that will be sent at one moment. */
interface Round<Result> {
  readonly start: Promise<void>;
  readonly byKey: Map<string, { readonly read: Read<Result>; readonly index: number }>;
  latest: Read<Result> | undefined;
}

/**
 * Lets callers that ask for one key together share one read. A read can be joined only until it is
 * sent, so its answer reflects every invalidation that was done when any of its callers asked.
 */
export class SharedReads<Result> {
  private unsent: Round<Result> | undefined = undefined;

  constructor(
    private readonly schedule: ReadSchedule,
    private readonly send: SendRead<Result>,
  ) {}

  get(keys: readonly string[]): Promise<Result[]> {
    const reads = this.readsFor(keys);
    const positions = reads.map(({ read, index }) => read.requests.push(index) - 1);
    const first = reads[0]!.read;
    if (reads.every(({ read }) => read === first)) return sliceOf(first, positions);
    return Promise.all(reads.map(({ read }, i) => read.results.then((all) => all[positions[i]!]!)));
  }

  /** For each key: the unsent read that has it, which may be a new one. */
  private readsFor(keys: readonly string[]) {
    const round = (this.unsent ??= this.newRound());
    let own: Read<Result> | undefined;
    return keys.map((key) => {
      let found = round.byKey.get(key);
      if (!found) {
        own ??= this.readWithRoom(round);
        round.byKey.set(key, (found = { read: own, index: own.keys.push(key) - 1 }));
      }
      return found;
    });
  }

  private newRound(): Round<Result> {
    const start = this.schedule.readTime();
    const stopJoining = () => void (this.unsent = undefined);
    // This is the first reaction to `start`, so it comes before any read is sent.
    start.then(stopJoining, stopJoining);
    return { start, byKey: new Map(), latest: undefined };
  }

  private readWithRoom(round: Round<Result>): Read<Result> {
    if (round.latest && round.latest.keys.length < this.schedule.keysPerRead) return round.latest;
    const keys: string[] = [];
    const requests: number[] = [];
    const results = round.start.then(() => this.send(keys, requests));
    return (round.latest = { keys, requests, results });
  }
}

/** A caller makes all its requests at once, so its results are next to each other. */
function sliceOf<Result>({ results }: Read<Result>, positions: number[]): Promise<Result[]> {
  const [start, end] = [positions[0]!, positions.at(-1)! + 1];
  return results.then((all) => all.slice(start, end));
}
