import { type Job, UnrecoverableError } from 'bullmq';
import { WorkflowError } from '../../model/errors.js';
import { logError } from '../../support/log.js';
import { messageOf } from '../../support/text.js';
import { failureOf, propertyOf } from '../formats/failure.js';
import type { QueueParts } from '../queue-parts.js';
import { delayAfter, isControlError, RetryLater, saysJobWasMoved } from './retries.js';

/** What follows a failed attempt. `postpone` is for BullMQ's control errors. */
export type Decision =
  | { readonly next: 'fail' | 'postpone'; readonly error: unknown }
  | { readonly next: 'retry'; readonly error: unknown; readonly delay: number };

/** Decides, once, what follows one attempt if it fails. */
export class Decider {
  /** Set once the job must fail for good, whatever attempts it has left. */
  final: { readonly error: unknown } | undefined = undefined;
  decision: Decision | undefined = undefined;

  constructor(
    private readonly parts: QueueParts,
    private readonly job: Job,
  ) {}

  async decide(error: unknown): Promise<Decision> {
    return (this.decision ??= await this.whatFollows(error));
  }

  /** What makes BullMQ carry out the decision. */
  async errorForBullMQ(thrown: unknown, steps: readonly string[]): Promise<unknown> {
    const { codec, options, log } = this.parts;
    const decision = await this.decide(thrown);
    if (decision.next === 'postpone') return decision.error;
    const failure = failureOf(decision.error);
    if (decision.next === 'fail' && failure.code !== 'CANCELLED') {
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
    if (this.final && !saysJobWasMoved(error)) return { next: 'fail', error: this.final.error };
    if (isControlError(error)) return { next: 'postpone', error };
    const wouldRecur = error instanceof WorkflowError && error.code === 'UNSAVED_UNDO';
    try {
      const delay = wouldRecur ? undefined : await delayAfter(error, this.job, options.worker!);
      if (delay !== undefined) return { next: 'retry', error, delay };
    } catch (fault) {
      const what = `Queue "${options.name}" cannot retry job ${this.job.id}`;
      logError(log, `${what}: ${messageOf(fault)}`, fault);
    }
    return { next: 'fail', error };
  }
}
