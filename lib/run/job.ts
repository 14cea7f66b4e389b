import type { Plan, PlannedStep } from '../graph/plan.js';
import type { MaybePromise } from '../support/maybe-async.js';
import type { EffectRecord } from './effects/effect-record.js';
import type { Success } from './undo/success.js';

/** What a run, and every run inside it, needs of the queued job that it is an attempt at. */
export interface JobHooks {
  readonly id: string;
  readonly effects: EffectRecord;
  /** Whether a step that succeeded in an earlier attempt, or in this one, may be called again. */
  readonly repeatsSteps: boolean;
  /** Whether an error tells BullMQ to run the job later. No step may retry or hide such an error. */
  isControlError(error: unknown): boolean;
  /** Whether `retry` gives up on an error, unless its `retryIf` says otherwise. */
  isUnrecoverable(error: unknown): boolean;
  /** Whether this job keys the items of a step with `each` by `itemKey`, and not by position. */
  usesItemKey(step: PlannedStep, plan: Plan): MaybePromise<boolean>;
  /** Surrounds each undo. A rejection is a failed undo. */
  aroundUndo?<T>(undo: () => Promise<T>): Promise<T>;
  undoFailed(success: Success, error: unknown): void;
  /** Told of a success that is not undone for now, because another attempt may use it. */
  undoPutOff(success: Success): void;
  readonly otherAttempts: OtherAttempts;
}

/** An attempt that has failed may still get answers. Another attempt may hold the same effects. */
export interface OtherAttempts {
  /** Tells earlier attempts that this one goes on with a success. */
  noteUse(success: Success): void;
  /**
   * Whether another attempt got the same effect, and so keeps or undoes it. It waits for this attempt
   * to end, and perhaps for the job. With `isOneEffect` any success of the call is the same effect,
   * and otherwise only one with an equal result.
   */
  haveUsed(success: Success, isOneEffect: boolean): Promise<boolean>;
}

/** Told directly how the steps of a job's own run stand. Events are for observers only. */
export interface StepProgress {
  stepStarted(step: PlannedStep): void;
  stepSkipped(step: PlannedStep): void;
  stepEnded(step: PlannedStep): void;
  /** Under `each` it may be called more than once. `stepEnded` follows if the failure is settled. */
  stepFailed(step: PlannedStep, error: unknown): void;
}
