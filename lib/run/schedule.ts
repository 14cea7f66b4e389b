/** What the schedule needs to know of a step. */
export interface Ordered<Step> {
  /** Its place among the steps, which are sorted by phase and then by declaration. */
  readonly index: number;
  /** The steps that wait for it. */
  readonly dependents: readonly Step[];
}

export interface Phase {
  /** The index after its last step. */
  readonly end: number;
  /** Most steps in flight at once. */
  readonly limit: number;
  readonly next: Phase | undefined;
}

const PENDING = -1;

/**
 * Says which step of one run starts next: always the first that is ready.
 * A cursor passes over the steps once. Those that get ready behind it are queued.
 */
export class Schedule<Step extends Ordered<Step>> {
  /** Steps taken and not yet settled. */
  running = 0;
  private cursor = 0;
  /** The head of the queue. Most runs never queue two steps, and so need no heap for the rest. */
  private first: Step | undefined = undefined;
  private rest: Step[] | undefined = undefined;

  constructor(
    private readonly steps: readonly Step[],
    private phase: Phase,
    /** By step: how many steps it still waits for. */
    private readonly waiting: number[],
  ) {}

  take(): Step | undefined {
    if (this.running >= this.phase.limit) return undefined;
    const { first } = this;
    if (first === undefined) {
      // Usually the cursor is at the end of the phase, whose running steps must end first.
      return this.cursor === this.phase.end && this.running > 0 ? undefined : this.scan();
    }
    this.first = this.rest === undefined ? undefined : popFirst(this.rest);
    this.running++;
    return first;
  }

  settle({ dependents }: Step): void {
    this.running--;
    for (let i = 0; i < dependents.length; i++) {
      const step = dependents[i]!;
      if (--this.waiting[step.index]! !== 0 || step.index >= this.cursor) continue;
      if (this.first === undefined) this.first = step;
      else this.queue(step, this.first);
    }
  }

  /** Notes that a step which was taken is, or is no longer, waiting for a promise. */
  setPending({ index }: Step, isPending: boolean): void {
    this.waiting[index] = isPending ? PENDING : 0;
  }

  pendingSteps(): Step[] {
    return this.steps.filter(({ index }) => this.waiting[index] === PENDING);
  }

  private scan(): Step | undefined {
    for (;;) {
      const { end, next } = this.phase;
      while (this.cursor < end) {
        const index = this.cursor++;
        if (this.waiting[index] !== 0) continue;
        this.running++;
        return this.steps[index];
      }
      // With nothing running and nothing ready, every step of the phase has settled.
      if (this.running > 0 || next === undefined) return undefined;
      this.phase = next;
    }
  }

  private queue(step: Step, first: Step): void {
    if (step.index < first.index) this.first = step;
    const later = step.index < first.index ? first : step;
    if (this.rest === undefined) this.rest = [later];
    else push(this.rest, later);
  }
}

// A binary heap in an array, with the lowest index on top.

function push<T extends Ordered<T>>(heap: T[], item: T): void {
  let at = heap.length;
  while (at > 0) {
    const parent = (at - 1) >> 1;
    if (heap[parent]!.index < item.index) break;
    heap[at] = heap[parent]!;
    at = parent;
  }
  heap[at] = item;
}

function popFirst<T extends Ordered<T>>(heap: T[]): T | undefined {
  const last = heap.pop();
  if (last === undefined || heap.length === 0) return last;
  const first = heap[0];
  let at = 0;
  for (let child = 1; child < heap.length; child = 2 * at + 1) {
    if (child + 1 < heap.length && heap[child + 1]!.index < heap[child]!.index) child++;
    if (heap[child]!.index > last.index) break;
    heap[at] = heap[child]!;
    at = child;
  }
  heap[at] = last;
  return first;
}
