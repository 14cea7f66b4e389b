import { WorkflowError } from '../../model/errors.js';
import { append } from '../../support/groups.js';
import { ignore } from '../../support/maybe-async.js';
import { Roster } from '../../support/roster.js';
import type { Copies } from '../copies.js';
import type { CapturedContext } from '../keys.js';
import type { BatchWindow } from './batch-window.js';
import type { CycleCheck } from './cycle-check.js';
import type { Inputs } from './inputs.js';
import {
  type Caller,
  Load,
  type LoadInput,
  type LoadKind,
  type PendingKey,
  type Waiter,
  type Wanted,
} from './load.js';
import { asWaiter, attach, type Delivery, handOut, rejectWaiters } from './waiters.js';

export interface PendingLoadsParts {
  readonly workflow: string;
  readonly maxWaiters: number;
  readonly inputs: Inputs;
  readonly cycles: CycleCheck;
  readonly window: BatchWindow | undefined;
  readonly copies: Copies | undefined;
  /** Gives the function that performs a load. Call it in the caller's context, to keep its trace. */
  readonly starterOf: (load: Load) => () => void;
}

/** One workflow's loads in progress: it starts them, lets callers join, and ends them. */
export class PendingLoads {
  /** The keys that a new caller may join, and whose result may be stored. */
  private readonly current = new Map<string, PendingKey>();
  private readonly loads = new Roster<Load>();

  constructor(private readonly parts: PendingLoadsParts) {}

  has(key: string): boolean {
    return this.current.has(key);
  }

  /** Whether the store is known to have nothing for the key, so that reading it is no use. */
  isLoading(key: string): boolean {
    return this.current.size > 0 && this.current.get(key)?.load.kind === 'miss';
  }

  isCurrent(pending: PendingKey): boolean {
    return this.current.get(pending.key) === pending;
  }

  /**
   * The loads of these keys, or of all, still serve those who wait for them. But nobody else may
   * join them, and their results are not stored. A load that began after `asOf` is left alone.
   */
  supersede(keys: Iterable<string> = this.current.keys(), asOf = Infinity): void {
    for (const key of keys) {
      const load = this.current.get(key)?.load;
      const startedAt = load?.beginning?.startedAt ?? Infinity;
      if (load?.hasStarted && startedAt <= asOf) this.current.delete(key);
    }
  }

  /** Starts a refresh, and if `wait` is above 0 waits that long for it. Never rejects. */
  refresh(wanted: readonly Wanted[], caller: Caller, values: Map<string, unknown>, wait: number) {
    if (wait === 0) return this.open(wanted, 'refresh', caller.context);
    return asWaiter(caller, values, this.detach, (waiter) => {
      if (wait < Infinity) {
        const timer = setTimeout(waiter.leave, wait);
        waiter.ended.onAbort(() => clearTimeout(timer));
      }
      this.open(wanted, 'refresh', caller.context, waiter);
    }).catch(ignore);
  }

  /**
   * Joins the loads in progress, starts one for the rest, and puts their results in `values`.
   * A key whose result turns out not to be for this caller is left out.
   */
  join(wanted: readonly Wanted[], caller: Caller, values: Map<string, unknown>): Promise<void> {
    const { cycles, maxWaiters } = this.parts;
    const { loadKind, context } = caller;
    return asWaiter(caller, values, this.detach, (waiter) => {
      const rest: Wanted[] = [];
      const byLoad = new Map<Load, Wanted[]>();
      for (const one of wanted) {
        const pending = loadKind === 'miss' ? this.current.get(one.key) : undefined;
        if (!pending) rest.push(one);
        else if (pending.waiters.size >= maxWaiters) return waiter.leave(this.overloaded());
        else append(byLoad, pending.load, one);
      }

      const joined = [...byLoad.keys()].filter((load) => !cycles.isTiedByBatch(caller, load));
      for (const load of joined) {
        for (const { key, item } of byLoad.get(load)!) attach(waiter, this.current.get(key)!, item);
        byLoad.delete(load);
      }
      cycles.watch(waiter, joined);
      for (const [load, keys] of byLoad) {
        if (!waiter.ended.aborted) this.takeOver(keys, load, waiter);
      }
      if (!waiter.ended.aborted) this.open(rest, loadKind, context, waiter);
    });
  }

  deliver(deliveries: readonly Delivery[]): void {
    for (const { pending } of deliveries) this.forget(pending);
    handOut(deliveries, this.parts.copies);
  }

  /** Whether a run of this workflow for several keys cannot end before `load` does. */
  holdsUpBatch(load: Load): boolean {
    for (const other of this.loads.members()) {
      if (other !== load && other.keys.size > 1 && other.dependsOn(load)) return true;
    }
    return false;
  }

  abort(reason: unknown, which: (load: Load) => boolean): void {
    for (const load of this.loads.members()) if (which(load)) load.cancellation.abort(reason);
  }

  /** Puts keys into loads: a new one or, under a batch window, the one that is gathering. */
  private open(wanted: readonly Wanted[], kind: LoadKind, context?: CapturedContext, by?: Waiter) {
    const { inputs, window } = this.parts;
    const loads = new Set<Load>();
    let load = window?.loadFor(kind, context);
    for (const input of inputs.forLoad(wanted, kind)) {
      if (!load || load.keys.size === window?.maxSize) load = this.newLoad(kind, context);
      const pending = this.add(load, input);
      if (by) attach(by, pending, input.item);
      loads.add(load);
    }
    for (const load of loads) this.start(load);
  }

  /**
   * Moves keys out of a load that is itself waiting for their caller, so that joining it would
   * deadlock. Each new load is smaller than `from`, or has one key. A true cycle therefore ends up
   * among loads of single keys, where `CycleCheck` finds it.
   */
  private takeOver(wanted: readonly Wanted[], from: Load, by: Waiter): void {
    const inputs = this.parts.inputs.forLoad(wanted, 'miss');
    const size = inputs.length < from.keys.size ? inputs.length : Math.ceil(inputs.length / 2);
    while (inputs.length > 0) {
      const load = this.newLoad('miss', by.caller.context);
      for (const input of inputs.splice(0, size)) attach(by, this.add(load, input), input.item);
      load.takesOver = load.hasStarted = true;
      this.parts.starterOf(load)();
    }
  }

  private newLoad(kind: LoadKind, context: CapturedContext | undefined): Load {
    const load: Load = new Load(kind, context, () => {
      const repetition = this.newLoad('unshared', context);
      for (const input of load.keys) this.add(repetition, input);
      this.start(repetition);
      return repetition;
    });
    load.cancellation.onAbort((reason) => {
      load.isCutShort = true;
      const keys = [...load.keys];
      for (const pending of keys) this.forget(pending);
      rejectWaiters(keys, reason);
    });
    load.place = this.loads.add(load);
    return load;
  }

  private add(load: Load, input: LoadInput): PendingKey {
    // Written out, because spreading `input` takes several times as long.
    const { item, text, key, stale, given, callerScope } = input;
    const waiters = new Map<Waiter, unknown>();
    const pending = { item, text, key, stale, given, callerScope, load, waiters };
    load.keys.add(pending);
    if (load.kind !== 'unshared') this.current.set(pending.key, pending);
    return pending;
  }

  private start(load: Load): void {
    const perform = this.parts.starterOf(load);
    const start = () => {
      load.hasStarted = true;
      perform();
    };
    if (this.parts.window) this.parts.window.schedule(load, start);
    else start();
  }

  private forget(pending: PendingKey): void {
    const { load } = pending;
    if (this.isCurrent(pending)) this.current.delete(pending.key);
    if (load.keys.delete(pending) && load.keys.size === 0) load.place!.leave();
  }

  /** Takes a waiter off its keys, and gives up the work that nobody waits for any more. */
  private readonly detach = (waiter: Waiter, reason: unknown): void => {
    const loads = new Set<Load>();
    for (const pending of waiter.keys) {
      const { load, waiters } = pending;
      waiters.delete(waiter);
      if (load.kind === 'refresh') continue;
      if (!load.hasStarted && waiters.size === 0) this.forget(pending);
      loads.add(load);
    }
    waiter.keys.clear();
    for (const load of loads) if (!load.hasWaiters) load.cancellation.abort(reason);
  };

  private overloaded(): WorkflowError {
    const { workflow, maxWaiters } = this.parts;
    return new WorkflowError(
      'OVERLOADED',
      `Workflow "${workflow}" already has ${maxWaiters} waiting for this input, ` +
        'which is its "cache.maxWaiters". Try again later.',
    );
  }
}
