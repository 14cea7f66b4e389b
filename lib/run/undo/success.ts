import type { AsyncResource } from 'node:async_hooks';
import type { Plan, PlannedStep } from '../../graph/plan.js';
import type { CallName, CallPath } from '../effects/call-path.js';
import type { Failure } from '../failure.js';

/** A call of a step with `compensate` that succeeded: all that its undo needs. */
export interface Success {
  readonly plan: Plan;
  readonly step: PlannedStep;
  readonly name: CallName;
  readonly args: readonly unknown[];
  readonly result: unknown;
  /** Set if the step takes a `StepContext`. */
  readonly key: UsedKey | undefined;
  /** The async context that the step was called in, unless an earlier attempt of a job called it. */
  readonly context?: AsyncResource | undefined;
  /** Whether its component was made for a `request` or `contextId`, which no other run has. */
  readonly needsCaller?: boolean;
}

/** A call of a step that takes a `StepContext`, with all its attempts. */
export interface KeyedCall {
  /** Its path as text. */
  readonly id: string;
  readonly path: CallPath;
  /** How often its key had been renewed when its latest attempt began. */
  renewals: number;
  hasReadKey: boolean;
  /**
   * Set once a call beneath it has read its key. It holds those that this call's undo will renew,
   * because they succeeded and have no undo of their own, each with the renewals of the key it used.
   */
  beneath: Map<string, number> | undefined;
}

/** The key that one attempt of a call was given. */
export interface UsedKey {
  readonly call: KeyedCall;
  readonly renewals: number;
}

export interface UndoRequest {
  /**
   * `repeat`: an earlier call of this undo failed or was cut off.
   * `unused`: the job has been asked, and none of its other attempts uses the effect.
   */
  readonly reason?: 'repeat' | 'unused';
  /** Awaited once the undo has been called or found needless, before any key is renewed. */
  readonly onEnded?: () => Promise<void>;
}

/** A run, as far as it can undo successes of its workflow's steps. */
export interface Undoer {
  readonly plan: Plan;
  /** Gives the undo's failure, which has been logged. Never rejects. */
  undo(success: Success, request?: UndoRequest): Promise<Failure | undefined>;
  /** Keeps the step's per-run component from being disposed until `work` has ended. */
  holdComponent(step: PlannedStep, work: PromiseLike<unknown>): void;
}

/** Whether undoing a success takes back an effect that an idempotency key stands for. */
export function involvesKeys(success: Success): boolean {
  const call = success.key?.call;
  return call !== undefined && (call.hasReadKey || (call.beneath?.size ?? 0) > 0);
}
