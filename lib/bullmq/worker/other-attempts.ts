import type { Job } from 'bullmq';
import { unwrapOptional } from '../../model/option.js';
import type { Checkpoint } from '../../run/checkpoints/checkpoint.js';
import type { Success } from '../../run/checkpoints/journal.js';
import { abandonsAttempts } from '../../run/wrappers/compensate.js';
import { ignore } from '../../support/maybe-async.js';
import { callIdOf, digestOf } from '../formats/ids.js';
import type { QueueParts } from '../queue-parts.js';
import type { Connections } from '../redis/connections.js';
import type { Fields, JobRecords } from '../redis/job-records.js';
import { FIELD } from '../redis/scripts.js';
import { hasRunBefore } from './job-lock.js';

export interface JobReader {
  readonly records: JobRecords;
  readonly connections: Pick<Connections, 'call'>;
}

/**
 * A call that succeeds after its attempt has failed may be the very effect that another attempt got,
 * on any worker. That attempt then keeps or undoes it. They tell each other through a field of the
 * job, which holds `<number of the attempt>:<digest of its result>`.
 */
export class OtherAttempts {
  constructor(
    private readonly parts: QueueParts,
    private readonly reader: JobReader,
    private readonly job: Job,
  ) {}

  /** The field for a call of this attempt, if an earlier attempt at it may yet succeed. */
  noteOf(checkpoint: Checkpoint): Fields | undefined {
    const { parts, job } = this;
    if (checkpoint.toUndo.length === 0 || !hasRunBefore(job)) return undefined;
    const step = parts.checkpointCodec.steps.get(checkpoint.step)!;
    const isWaitBounded = typeof parts.workflow.definition.settings.waitForSteps === 'number';
    if (!abandonsAttempts(step) && !isWaitBounded) return undefined;
    const text = `${job.attemptsStarted}:${this.digestOf(checkpoint.toUndo[0])}`;
    return { [FIELD.used + callIdOf(checkpoint)]: text };
  }

  /** For an idempotent step of a failed job. Of several attempts that ask, one is told to undo. */
  async mustUndo(success: Success): Promise<boolean> {
    return (await this.read(success, true))?.digest === undefined;
  }

  /** A job that waits for its next attempt is not waited for, as the undo might then be lost. */
  async gotSameResult(success: Success, jobEnds: () => Promise<unknown>): Promise<boolean> {
    const digest = this.digestOf(success.result);
    if (digest === '') return false;
    let found = await this.read(success, false);
    if (found && found.digest === undefined && found.starts > this.job.attemptsStarted) {
      await jobEnds().catch(ignore);
      found = await this.read(success, false);
    }
    return found?.digest === digest;
  }

  private read({ step, item }: Success, claims: boolean) {
    const { records, connections } = this.reader;
    const field = FIELD.used + callIdOf({ step: step.name, item });
    return connections.call(() => records.usedBy(this.job, field, claims)).catch(() => undefined);
  }

  /** No result, or one that cannot be stored, equals nothing. */
  private digestOf(result: unknown): string {
    if (unwrapOptional(result) === undefined) return '';
    try {
      return digestOf(this.parts.values.encode(result, '', '', ''));
    } catch {
      return '';
    }
  }
}
