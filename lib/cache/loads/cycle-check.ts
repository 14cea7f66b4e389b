// Not the globals: a cycle must not hang a test that has faked those.
import { clearTimeout, setTimeout } from 'node:timers';
import { WorkflowError } from '../../model/errors.js';
import type { Caller, Load, Waiter } from './load.js';

const REPEAT_AFTER = 1_000;
const GIVE_UP_AFTER = 5_000;

/** For each repetition: the load that it repeats, and the calls that may form a cycle with that. */
const repetitions = new WeakMap<Load, { readonly original: Load; readonly suspects: Waiter[] }>();
const repetitionOf = new WeakMap<Load, Load>();

/**
 * Finds a call that waits for the very load that it came from.
 *
 * If a load of several keys is part of that ring, no key need depend on itself. The keys that were
 * asked for are then loaded apart.
 *
 * Among single keys, the async context still gives only a suspicion: a limiter such as p-queue
 * starts a stranger's task in the context of the task before it. So a suspected call waits like any
 * other. If that takes long, the load is run once more, and a true cycle makes the same call again.
 * Where that run is stuck too, say behind the same limiter, time decides.
 */
export class CycleCheck {
  constructor(
    private readonly workflow: string,
    /** The workflow's own, which ends a cycle by itself. */
    private readonly timeout: number | undefined,
  ) {}

  /** Whether `load` waits for the caller's own load, but only because keys share a run. */
  isTiedByBatch({ parent }: Caller, load: Load): boolean {
    if (!parent) return false;
    const origin = repetitions.get(parent)?.original ?? parent;
    return load.dependsOn(origin) && !load.dependsOn(origin, ({ keys }) => keys.size === 1);
  }

  /** Called when `waiter` has joined `loads`. */
  watch(waiter: Waiter, loads: readonly Load[]): void {
    const { parent } = waiter.caller;
    if (!parent) return;
    const repetition = repetitions.get(parent);
    const origin = repetition?.original ?? parent;
    if (!loads.some((load) => load.dependsOn(origin))) return;
    if (repetition) return repetition.suspects.forEach((one) => one.leave(this.confirmed()));

    const repeatAfter = Math.min(REPEAT_AFTER, (this.timeout ?? Infinity) / 4);
    const timers = [setTimeout(() => this.repeat(origin, waiter), repeatAfter)];
    if (this.timeout === undefined) {
      timers.push(setTimeout(() => waiter.leave(this.presumed()), GIVE_UP_AFTER));
    }
    waiter.ended.onAbort(() => timers.forEach((timer) => clearTimeout(timer)));
  }

  private repeat(original: Load, suspect: Waiter): void {
    if (original.keys.size === 0) return;
    let load = repetitionOf.get(original);
    if (!load || load.cancellation.aborted) {
      repetitionOf.set(original, (load = original.repeat()));
      repetitions.set(load, { original, suspects: [] });
    }
    const { cancellation } = load;
    const { suspects } = repetitions.get(load)!;
    suspects.push(suspect);
    suspect.ended.onAbort((reason) => {
      if (suspects.every(({ ended }) => ended.aborted)) cancellation.abort(reason);
    });
  }

  private confirmed(): WorkflowError {
    return new WorkflowError(
      'CACHE_CYCLE',
      `Workflow "${this.workflow}" was asked for an input from inside that input's own run, ` +
        'so each would wait for the other. Give the inner call a different input.',
    );
  }

  private presumed(): WorkflowError {
    return new WorkflowError(
      'CACHE_CYCLE',
      `Workflow "${this.workflow}" was asked for an input in the async context of that input's ` +
        `own run, and each has waited for ${GIVE_UP_AFTER} ms. Give the inner call a different ` +
        'input. If the call only shares a limiter with the run, wrap its task in ' +
        'AsyncResource.bind(), or give the workflow a "timeout".',
    );
  }
}
