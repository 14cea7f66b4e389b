import { unwrapOptional } from '../../model/option.js';
import { callIdOf } from '../../run/effects/call-path.js';
import type { OtherAttempts } from '../../run/job.js';
import { involvesKeys, type Success } from '../../run/undo/success.js';
import { abandonsAttempts } from '../../run/wrappers/compensate.js';
import { digestOf } from '../../support/digest.js';
import { ignore } from '../../support/maybe-async.js';
import { FIELD } from '../redis/fields.js';
import type { Start } from '../redis/job-records.js';
import { hasRunBefore } from './job-lock.js';
import type { JobNotes } from './job-notes.js';
import type { AttemptParts } from './worker-parts.js';

/** How an attempt left its job. `open` means that another attempt may follow. */
export type AttemptEnd = 'completed' | 'failed' | 'open';

/**
 * A call may succeed after its attempt has failed. Another attempt, on any worker, may have got the
 * very same effect, and is then the one to keep or undo it. So an attempt notes each success that
 * it uses in a field of the job:
 * `<number of the attempt>:<digest of the result>:<renewals of the key>`.
 */
export class LateAnswers implements OtherAttempts {
  /** The fields that this attempt has written, so that it does not take them for another's. */
  private noted: Map<string, string> | undefined = undefined;
  /** The successes that this attempt has claimed for undoing, with the job's last attempt by then. */
  private claimed: Map<Success, Start> | undefined = undefined;

  constructor(
    private readonly parts: AttemptParts,
    private readonly notes: JobNotes,
    private readonly attemptEnded: () => Promise<AttemptEnd>,
  ) {}

  noteUse(success: Success): void {
    const { queue, job } = this.parts;
    if (!hasRunBefore(job)) return;
    const isWaitBounded = typeof queue.workflow.definition.settings.waitForSteps === 'number';
    const mayBeLate = abandonsAttempts(success.step) || isWaitBounded || involvesKeys(success);
    const field = mayBeLate && this.fieldOf(success);
    if (!field) return;
    const parts = [job.attemptsStarted, this.digestOf(success), success.key?.renewals ?? 0];
    const text = parts.join(':');
    (this.noted ??= new Map()).set(field, text);
    this.notes.add(['set', field, text]);
  }

  async haveUsed(success: Success, isOneEffect: boolean): Promise<boolean> {
    const end = await this.attemptEnded();
    if (end === 'completed') return false;
    return isOneEffect ? this.haveAnySuccess(success, end) : this.haveSameResult(success);
  }

  /** The job's last attempt when the success was found unused. A later one may be using it. */
  unusedUpTo(success: Success): Start | undefined {
    return this.claimed?.get(success);
  }

  /**
   * Whether another attempt has used any success of the same call. If the job has failed and
   * several attempts ask, the first claims the effect, so that only one undoes it.
   */
  private async haveAnySuccess(success: Success, end: AttemptEnd): Promise<boolean> {
    if (end !== 'failed' && (await this.jobCompletes())) return this.keepForCompletedJob(success);
    const { latest, state, digest, isClaim, hasLaterAttempt } = await this.read(success, true);
    if (state === 'completed') return this.keepForCompletedJob(success);
    // The job has been retried by hand meanwhile.
    if (state === 'active' && hasLaterAttempt) return this.haveAnySuccess(success, 'open');
    if (digest !== undefined && !(isClaim && this.claimed?.has(success))) return true;
    if (latest) this.claim(success, latest);
    return false;
  }

  private claim(success: Success, latest: Start): void {
    (this.claimed ??= new Map()).set(success, latest);
  }

  /**
   * The job may rely on the effect without having made the call again: a list of unpaid invoices no
   * longer has the one that was paid. But it may also have gone on without it, so that is logged.
   */
  private async keepForCompletedJob(success: Success): Promise<true> {
    const { queue, job } = this.parts;
    const { state = 'completed', digest } = await this.read(success);
    if (state !== 'completed' || digest !== undefined || !this.fieldOf(success)) return true;
    queue.log.warn(
      `${success.step.name} of workflow "${success.plan.name}" succeeded too late and was not ` +
        `undone, because job ${job.id} of queue "${queue.options.name}" has completed. No later ` +
        'attempt is known to have got the same effect, so check whether it should stand.',
    );
    return true;
  }

  /**
   * Whether another attempt has used an equal result. It waits for the job only if a later attempt
   * has begun: during a long backoff this worker might stop, and the undo would be lost.
   */
  private async haveSameResult(success: Success): Promise<boolean> {
    const digest = this.digestOf(success);
    if (digest === '') return false;
    let found = await this.read(success);
    if (found.digest === undefined && found.hasLaterAttempt) {
      await this.jobCompletes().catch(ignore);
      found = await this.read(success);
    }
    if (found.digest === digest) return true;
    // Unless Redis has said otherwise, any later attempt may be using the same key.
    this.claim(success, found.latest ?? this.parts.job);
    return false;
  }

  private jobCompletes(): Promise<boolean> {
    return this.parts.worker.completes(this.parts.job.id!);
  }

  /**
   * Reads how the job stands. `digest` is set if another attempt has used or claimed this call's
   * success. With `claims`, this attempt claims it if none has. If the read fails, there is no
   * `state` and no `latest`.
   */
  private async read(success: Success, claims = false) {
    const { worker, job } = this.parts;
    const field = this.fieldOf(success);
    const send = () => worker.records.usedBy(job, field ?? FIELD.used, claims && !!field);
    const found = await worker.connections.call(send).catch(() => undefined);
    const isOwn = found?.used === this.noted?.get(field!);
    const [, digest, renewals] = isOwn ? [] : (found?.used?.split(':') ?? []);
    // A success with an earlier key is another effect.
    const isSameKey = Number(renewals ?? Infinity) >= (success.key?.renewals ?? 0);
    return {
      ...found,
      digest: isSameKey ? digest : undefined,
      isClaim: digest === '' && renewals === undefined,
      hasLaterAttempt:
        found !== undefined &&
        (found.latest.attemptsStarted > job.attemptsStarted ||
          found.latest.processedOn! > job.processedOn!),
    };
  }

  /** A call in a sub-workflow has a path only if its step takes a `StepContext`. */
  private fieldOf({ plan, name, key }: Success): string | undefined {
    if (key) return FIELD.used + key.call.id;
    const isOwn = this.parts.worker.workflows.nameOf(plan) === undefined;
    return isOwn ? FIELD.used + callIdOf(name) : undefined;
  }

  /** A missing result, or one that cannot be stored, gives `''`, which equals nothing. */
  private digestOf({ plan, step, result }: Success): string {
    if (unwrapOptional(result) === undefined) return '';
    try {
      const values = this.parts.worker.workflows.valuesOf(plan);
      return digestOf(values.encodeResult(result, step.name, 'result'));
    } catch {
      return '';
    }
  }
}
