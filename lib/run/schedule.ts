/** The part of a plan that decides order. Steps are their indexes, which go by phase. */
export interface Order {
  /** By step: how many steps it waits for. */
  readonly producerCounts: readonly number[];
  /** By step: those that wait for it. */
  readonly dependents: readonly (readonly number[])[];
  readonly phases: readonly Phase[];
}

export interface Phase {
  /** The index after its last step. */
  readonly end: number;
  /** Most steps in flight at once. */
  readonly limit: number;
}

export const NO_STEP = -1;

/**
 * Says which step of one run starts next: always the first that is ready.
 * A cursor passes over the steps once. Those that get ready behind it go to a heap.
 */
export class Schedule {
  /** Steps taken and not yet settled. */
  running = 0;
  private settled = 0;
  private cursor = 0;
  private phase = 0;
  private heap: number[] | undefined = undefined;
  private readonly waiting: number[];

  constructor(private readonly order: Order) {
    this.waiting = order.producerCounts.slice();
  }

  take(): number {
    const { phases } = this.order;
    if (this.settled === phases[this.phase]!.end) {
      if (this.phase === phases.length - 1) return NO_STEP;
      this.phase++;
    }
    const { end, limit } = phases[this.phase]!;
    if (this.running >= limit) return NO_STEP;

    if (this.heap !== undefined && this.heap.length > 0) {
      this.running++;
      return popLeast(this.heap);
    }
    while (this.cursor < end) {
      const step = this.cursor++;
      if (this.waiting[step] !== 0) continue;
      this.running++;
      return step;
    }
    return NO_STEP;
  }

  settle(step: number): void {
    this.running--;
    this.settled++;
    const dependents = this.order.dependents[step]!;
    for (let i = 0; i < dependents.length; i++) {
      const dependent = dependents[i]!;
      if (--this.waiting[dependent]! !== 0 || dependent >= this.cursor) continue;
      if (this.heap === undefined) this.heap = [dependent];
      else push(this.heap, dependent);
    }
  }
}

function push(heap: number[], value: number): void {
  let at = heap.length;
  for (let parent; at > 0 && heap[(parent = (at - 1) >> 1)]! > value; at = parent) {
    heap[at] = heap[parent]!;
  }
  heap[at] = value;
}

function popLeast(heap: number[]): number {
  const least = heap[0]!;
  const last = heap.pop()!;
  if (heap.length === 0) return least;
  let at = 0;
  for (let child = 1; child < heap.length; child = 2 * at + 1) {
    if (child + 1 < heap.length && heap[child + 1]! < heap[child]!) child++;
    if (heap[child]! > last) break;
    heap[at] = heap[child]!;
    at = child;
  }
  heap[at] = last;
  return least;
}
