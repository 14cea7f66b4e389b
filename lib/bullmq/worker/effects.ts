import type { Job } from 'bullmq';
import type { WorkflowEvent } from '../../events/workflow-event.js';
import type { CheckpointStore } from '../../run/checkpoints/checkpoint.js';
import { messageOf } from '../../support/text.js';
import { callIdOf, digestOf } from '../formats/ids.js';
import type { FailedUndo } from '../job.js';
import type { QueueParts } from '../queue-parts.js';
import type { Fields, JobRecords } from '../redis/job-records.js';
import { FIELD } from '../redis/scripts.js';
import type { Decider } from './decider.js';

type Call = Parameters<typeof callIdOf>[0];
type UndoEvent = Extract<WorkflowEvent, { type: 'step:compensate' }>;

const MAX_MESSAGE = 1_000;

/** What a job keeps about the effects of its steps: their keys, and the undos that failed. */
export class Effects {
  /** As the attempt found them, so that an undo has the key of its step. */
  fields: Fields = {};
  /** Settles when all that was noted so far has reached Redis, or has failed to. */
  noted: Promise<unknown> | undefined = undefined;
  /** Whether a later attempt is known to have failed for good. */
  jobHasFailed = false;
  private savedCalls: Set<string> | undefined = undefined;
  private keysGiven: Set<string> | undefined = undefined;

  constructor(
    private readonly parts: QueueParts,
    private readonly records: JobRecords,
    private readonly job: Job,
    private readonly store: Pick<CheckpointStore, 'saved' | 'isDurable'>,
    private readonly decider: Decider,
  ) {}

  /** The time of `enqueue()` sets a job apart from a removed one that had its id. */
  keyOf(call: Call): string {
    const { queueQualifiedName, id, timestamp } = this.job;
    (this.keysGiven ??= new Set()).add(callIdOf(call));
    return digestOf([queueQualifiedName, id, timestamp, callIdOf(call), this.renewalsOf(call)]);
  }

  /**
   * For a call that was undone when its job failed for good: the field that gives it a new key.
   * With the old one, a retry by hand would be given the payment that was refunded.
   */
  renewalOf(call: Call): Fields {
    const step = this.parts.checkpointCodec.steps.get(call.step);
    if (!step?.params.some(({ kind }) => kind === 'context')) return {};
    return { [FIELD.renewed + callIdOf(call)]: `${this.renewalsOf(call) + 1}` };
  }

  noteUndo(event: UndoEvent): void {
    const next = this.jobHasFailed ? 'fail' : this.decider.decision?.next;
    if (event.outcome === 'failure') return this.noteFailure(event);
    if (next === undefined || event.workflow !== this.parts.workflow.name) return;
    if (next !== 'fail') return this.warnIfKeyIsReused(event);
    // The key of a saved call is renewed in the write that marks it as undone.
    const { saved } = this.store;
    this.savedCalls ??= new Set(saved.filter(({ toUndo }) => toUndo.length > 0).map(callIdOf));
    const renewal = this.savedCalls.has(callIdOf(event)) ? {} : this.renewalOf(event);
    if (Object.keys(renewal).length > 0) this.note(undefined, renewal);
  }

  private noteFailure({ workflow, step, item, error }: UndoEvent): void {
    const { plan, steps } = this.parts.checkpointCodec;
    const undo = workflow === plan.name ? steps.get(step)?.options.compensate : undefined;
    const where = undo ? { method: typeof undo === 'string' ? undo : undo.method } : { workflow };
    this.note({ step, item, ...where, message: messageOf(error).slice(0, MAX_MESSAGE) });
  }

  /** For a call that was undone though its job will run again. */
  private warnIfKeyIsReused(call: Call): void {
    const { plan, steps } = this.parts.checkpointCodec;
    if (!this.keysGiven?.has(callIdOf(call))) return;
    if (steps.get(call.step)?.options.idempotent === false) return;
    const fix = this.store.isDurable
      ? 'Give the step "idempotent: true"'
      : `Give queue "${this.parts.options.name}" "checkpoints: true"`;
    this.parts.warnOnce(
      `key of ${call.step}`,
      `${call.step} of workflow "${plan.name}" was undone, and the next attempt of its job will ` +
        'call it with the same idempotencyKey. A service that remembers the key will answer with ' +
        `what was undone. ${fix}, so that it is undone only when the job has failed for good.`,
    );
  }

  private renewalsOf(call: Call): number {
    return Number(this.fields[FIELD.renewed + callIdOf(call)] ?? 0);
  }

  note(failed: FailedUndo | undefined, field?: Fields): void {
    this.noted = this.records
      .noteUndo(this.job, failed, field)
      .catch((error) => this.parts.logRedisError(error));
  }
}
