import { type Job, UnrecoverableError } from 'bullmq';
import type { Failure } from '../../run/failure.js';
import { logError } from '../../support/log.js';
import { messageOf } from '../../support/text.js';
import { cancelledError } from '../errors.js';
import { failureOf, propertyOf } from '../formats/failure.js';
import type { QueueParts } from '../queue-parts.js';
import { delayAfter, isControlError, RetryLater, saysJobWasMoved } from './retries.js';

/** What follows a failed attempt. `postpone` is for BullMQ's control errors. */
export type Decision =
  | { readonly next: 'fail' | 'postpone'; readonly error: unknown }
  | { readonly next: 'retry'; readonly error: unknown; readonly delay: number };

/** Decides, once, what follows one attempt if it fails. Only this says that a job fails for good. */
export class Decider {
  decision: Decision | undefined = undefined;
  private final: Failure | undefined = undefined;
  /** What a step threw after it had moved the job. The job will run again, whatever failed first. */
  private moved: Failure | undefined = undefined;
  private isCancelled = false;

  /** `stop` is called when the job must fail for good. */
  constructor(
    private readonly parts: QueueParts,
    private readonly job: Job,
    private readonly stop: (error: unknown) => void,
  ) {}

  /** Whether the job must fail for good, whatever attempts it has left. */
  get isFinal(): boolean {
    return this.final !== undefined;
  }

  /** Whether a step has moved the job, and so has given up its lock. */
  get wasMoved(): boolean {
    return this.moved !== undefined;
  }

  /** The first error counts, unless a later one `overrules` it. */
  failForGood(error: unknown, { overrules = false } = {}): void {
    if (this.final && !overrules) return;
    this.final = { error };
    this.stop(error);
  }

  /** For work that would fail in the same way in every attempt. */
  orFailForGood<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      this.failForGood(error);
      throw error;
    }
  }

  cancel(): void {
    this.isCancelled = true;
    if (!this.final) this.failForGood(cancelledError(this.parts.workflow.name));
  }

  /** Must see each error of a step, since any may say that the job was moved. */
  noteError(error: unknown): void {
    if (saysJobWasMoved(error)) this.moved = { error };
  }

  async decide(error: unknown): Promise<Decision> {
    return (this.decision ??= await this.whatFollows(error));
  }

  /** The error to throw at BullMQ, so that it retries, postpones or fails the job as decided. */
  async errorForBullMQ(thrown: unknown, steps: readonly string[]): Promise<unknown> {
    const { codec, options, log } = this.parts;
    const decision = await this.decide(thrown);
    if (decision.next === 'postpone') return decision.error;
    const failure = failureOf(decision.error);
    // A step's own error may have this code too, so the code alone does not tell.
    const wasAskedFor = this.isCancelled && failure.code === 'CANCELLED';
    if (decision.next === 'fail' && !wasAskedFor) {
      log.warn(`Job ${this.job.id} of queue "${options.name}" has failed: ${failure.message}`);
    }
    const reason = codec.writeFailure(failure, steps);
    const made =
      decision.next === 'retry'
        ? new RetryLater(reason, decision.delay)
        : new UnrecoverableError(reason);
    const stack = propertyOf(decision.error, 'stack');
    return typeof stack === 'string' ? Object.assign(made, { stack }) : made;
  }

  private async whatFollows(error: unknown): Promise<Decision> {
    const { options, log } = this.parts;
    if (this.moved) return { next: 'postpone', error: this.moved.error };
    if (this.final) return { next: 'fail', error: this.final.error };
    if (isControlError(error)) return { next: 'postpone', error };
    try {
      const delay = await delayAfter(error, this.job, options.worker!);
      if (delay !== undefined) return { next: 'retry', error, delay };
    } catch (fault) {
      const what = `Queue "${options.name}" cannot retry job ${this.job.id}`;
      logError(log, `${what}: ${messageOf(fault)}`, fault);
    }
    return { next: 'fail', error };
  }
}
