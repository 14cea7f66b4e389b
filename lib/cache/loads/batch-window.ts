// Not the global: the end of a turn comes even in a test that has faked the clock.
import { setImmediate } from 'node:timers';
import type { Gathering } from '../../model/cache-options.js';
import type { CapturedContext } from '../keys.js';
import type { Load, LoadKind } from './load.js';

interface Held {
  readonly load: Load;
  /** Starts the load now, unless it has been aborted. */
  readonly release: () => void;
}

/** Holds loads back for a while, so that the keys of separate calls can share a run. */
export class BatchWindow {
  readonly maxSize: number;
  private readonly window: number;
  /** At most one for each kind of load and context. */
  private readonly held = new Map<string, Held>();
  private readonly reads = new Set<Promise<unknown>>();

  constructor({ window, maxSize }: Gathering) {
    this.window = window;
    this.maxSize = maxSize;
  }

  /** A call that was in time must not miss the window because the store was slow to answer it. */
  waitFor(read: Promise<unknown>): void {
    this.reads.add(read);
    void read.then(() => this.reads.delete(read));
  }

  /** The load that is now gathering keys of this kind and context. */
  loadFor(kind: LoadKind, context: CapturedContext | undefined): Load | undefined {
    return this.held.get(groupOf(kind, context))?.load;
  }

  /** Called when a load has gained keys. It starts once it is full, or its window has closed. */
  schedule(load: Load, start: () => void): void {
    const { kind, context, keys } = load;
    const isDue = keys.size >= this.maxSize || kind === 'forced' || kind === 'unshared';
    const held = this.held.get(groupOf(kind, context));
    if (held?.load === load) {
      if (isDue) held.release();
    } else if (isDue) start();
    else this.hold(load, start);
  }

  private hold(load: Load, start: () => void): void {
    const group = groupOf(load.kind, load.context);
    const release = () => {
      if (this.held.get(group)?.load === load) this.held.delete(group);
      clearTimeout(timer);
      if (!load.hasStarted && !load.cancellation.aborted) start();
    };
    const close = () => void Promise.all(this.reads).then(release);
    const timer = this.window > 0 ? setTimeout(close, this.window) : void setImmediate(close);
    this.held.set(group, { load, release });
    load.cancellation.onAbort(release);
  }
}

function groupOf(kind: LoadKind, context: CapturedContext | undefined): string {
  return kind + (context?.text ?? '');
}
