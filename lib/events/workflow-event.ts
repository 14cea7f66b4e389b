import type { CacheEvent } from './cache-event.js';

interface Event<Type> {
  readonly type: Type;
  readonly workflow: string;
  /** Milliseconds since the epoch, with a fraction, on a clock that never goes back. */
  readonly time: number;
}

/** Lets `event.step` be read before the type is known. */
interface Stepless {
  readonly step?: undefined;
}

interface RunEvent<Type> extends Event<Type> {
  /** Unique in this process. */
  readonly runId: number;
  /** In a queued job, and in the runs that it starts with `parent`: the job's id. */
  readonly jobId?: string;
}

interface StepEvent<Type> extends RunEvent<Type> {
  /** `Class.method`. */
  readonly step: string;
}

interface Timed {
  /** Milliseconds. */
  readonly duration: number;
}

interface Ended extends Timed {
  readonly outcome: 'success' | 'failure';
  readonly error?: unknown;
}

interface PerItem {
  /** Under `each`: the item's index. */
  readonly item?: number;
}

/** Who a run is for: a caller of an uncached workflow, a cache miss, or a background refresh. */
export type Trigger = 'call' | 'load' | 'refresh';

/** Something that happened in a workflow. No event holds an input or a result. */
export type WorkflowEvent =
  | (RunEvent<'run:start'> & Stepless & { readonly trigger: Trigger })
  | (RunEvent<'run:end'> & Stepless & Ended)
  | StepEvent<'step:start'>
  | (StepEvent<'step:end'> &
      Timed & {
        /** Whether `fallback` gave the result, or that of any item. */
        readonly fallback: boolean;
        /** The error that `fallback` was given. */
        readonly error?: unknown;
      })
  | (StepEvent<'step:error'> &
      Timed & {
        readonly error: unknown;
        /** Set if its takers get the failure through `settled`, so that the run goes on. */
        readonly settled?: true;
      })
  | (StepEvent<'step:skip'> & {
      /** The name of the type that kept the step from running. */
      readonly cause: string;
      /** That type had no value, or had one where a `hasNone` constraint wants none. */
      readonly reason: 'none' | 'present';
      /** With `is`: what the value that was present had to be. */
      readonly expected?: string;
    })
  /** In a queued job: the step does not run, because an earlier attempt saved its result. */
  | StepEvent<'step:restore'>
  | (StepEvent<'step:retry'> &
      PerItem & {
        /** The attempt that failed, counted from 1. */
        readonly attempt: number;
        /** Milliseconds until the next. */
        readonly delay: number;
        readonly error: unknown;
      })
  | (StepEvent<'step:compensate'> & PerItem & Ended)
  | CacheEvent;
