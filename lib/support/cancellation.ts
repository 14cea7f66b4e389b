import { setMaxListeners } from 'node:events';

export type AbortListener = (reason: unknown) => void;

/** An `AbortController` that is made only if somebody asks for its signal: one costs more than a run. */
export class Cancellation {
  aborted = false;
  reason: unknown = undefined;
  private controller: AbortController | undefined = undefined;
  private listeners: Set<AbortListener> | undefined = undefined;

  get signal(): AbortSignal {
    if (!this.controller) {
      this.controller = new AbortController();
      // Many steps and items may listen to it, which is no leak, so Node's warning is turned off.
      setMaxListeners(0, this.controller.signal);
      if (this.aborted) this.controller.abort(this.reason);
    }
    return this.controller.signal;
  }

  abort(reason: unknown): void {
    if (this.aborted) return;
    this.aborted = true;
    this.reason = reason;
    this.controller?.abort(reason);
    for (const listener of this.listeners ?? []) listener(reason);
  }

  throwIfAborted(): void {
    if (this.aborted) throw this.reason;
  }

  /** Calls `listener` on an abort, or now if there has been one. Returns how to stop listening. */
  onAbort(listener: AbortListener): () => void {
    if (this.aborted) listener(this.reason);
    else (this.listeners ??= new Set()).add(listener);
    return () => void this.listeners?.delete(listener);
  }
}

/** Resolves after `ms`, or rejects at once on an abort. */
export function sleep(ms: number, cancellation: Cancellation): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      stopListening();
      resolve();
    }, ms);
    const stopListening = cancellation.onAbort((reason) => {
      clearTimeout(timer);
      reject(reason);
    });
  });
}

const watched = new WeakMap<AbortSignal, Set<AbortListener>>();

/**
 * Listens to a caller's signal that has not aborted yet, and returns how to stop. All runs on one
 * signal share a single listener, as Node warns of a leak from the eleventh on.
 */
export function watchSignal(signal: AbortSignal, listener: AbortListener): () => void {
  const listeners = watched.get(signal) ?? new Set();
  if (listeners.size === 0) {
    watched.set(signal, listeners);
    signal.addEventListener('abort', notify);
  }
  listeners.add(listener);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) {
      signal.removeEventListener('abort', notify);
    }
  };
}

function notify(this: AbortSignal): void {
  for (const listener of watched.get(this) ?? []) listener(this.reason);
}
