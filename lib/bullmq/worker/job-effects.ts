import { randomUUID } from 'node:crypto';
import { undoOf } from '../../model/step-options.js';
import { pathIdOf } from '../../run/effects/call-path.js';
import {
  type Contested,
  EffectRecord,
  type EffectStore,
  type Renewal,
} from '../../run/effects/effect-record.js';
import type { Failure } from '../../run/failure.js';
import type { Success, UndoRequest } from '../../run/undo/success.js';
import { logError } from '../../support/log.js';
import { messageOf } from '../../support/text.js';
import { malformed } from '../formats/job-values.js';
import { describeUndo, encodeValues, parseUndo, type StoredUndo } from '../formats/undo-codec.js';
import type { FailedUndo } from '../job.js';
import { FIELD, type Fields, fieldsUnder } from '../redis/fields.js';
import type { Change } from '../redis/job-records.js';
import type { Checkpoints } from './checkpoints.js';
import { hasRunBefore } from './job-lock.js';
import type { JobNotes } from './job-notes.js';
import type { LateAnswers } from './late-answers.js';
import type { AttemptParts } from './worker-parts.js';

const MAX_MESSAGE = 1_000;

/** Keeps a job's record of effects in Redis, so that all its attempts share one. */
export class JobEffects implements EffectStore {
  readonly record: EffectRecord;
  private lastOrder = 0;
  /** The ids of the undos that this attempt has recorded. An undo keeps its id when it is repeated. */
  private ids: Map<Success, string> | undefined = undefined;
  /** The ids of those that earlier attempts left unfinished, by the name of their record. */
  private earlierIds: Map<string, string> | undefined = undefined;

  constructor(
    private readonly parts: AttemptParts,
    private readonly notes: JobNotes,
    private readonly lateAnswers: LateAnswers,
    private readonly checkpoints: Checkpoints,
  ) {
    // The time of `enqueue()` sets a job apart from a removed one that had its id.
    const { queueQualifiedName, id, timestamp } = parts.job;
    this.record = new EffectRecord([queueQualifiedName, id, timestamp], this);
  }

  get hasEarlierAttempts(): boolean {
    return hasRunBefore(this.parts.job);
  }

  /**
   * Fills the record with what earlier attempts stored, and gives the undos that they left unfinished,
   * in the order in which they were begun. Throws `UNREADABLE_JOB`.
   */
  load(fields: Fields): StoredUndo[] {
    const { record } = this;
    return this.parts.queue.values.reading('record of effects', () => {
      for (const prefix of [FIELD.renewedBase, FIELD.renewed]) {
        for (const [id, text] of fieldsUnder(fields, prefix)) {
          if (!/^\d{1,15}$/.test(text)) throw malformed();
          record.renew({ id, renewals: Number(text), isBase: prefix === FIELD.renewedBase });
        }
      }
      for (const [topic, text] of fieldsUnder(fields, FIELD.note)) record.notes.set(topic, text);

      const unfinished = fieldsUnder(fields, FIELD.undoing).map(([name, text]) => {
        const stored = parseUndo(text);
        const { key } = stored;
        if (!key || name !== nameOf(pathIdOf(key.path), key.renewals)) throw malformed();
        this.lastOrder = Math.max(this.lastOrder, stored.order);
        (this.earlierIds ??= new Map()).set(name, stored.id ?? name);
        return stored;
      });
      return unfinished.sort((a, b) => a.order - b.order);
    });
  }

  async beginUndo(
    success: Success,
    request: UndoRequest,
  ): Promise<Failure | Contested | undefined> {
    // If a later attempt has begun, it has not seen this undo, and may be using the same key. So
    // the write is refused if the job has begun any attempt after `latest`.
    const mayBeShared = request.reason === undefined && success.step.options.idempotent !== false;
    const latest = mayBeShared ? this.parts.job : this.lateAnswers.unusedUpTo(success);
    try {
      const change: Change = ['set', fieldOf(success), JSON.stringify(this.toStored(success))];
      return (await this.notes.write([change], latest)) ? undefined : 'contested';
    } catch (error) {
      const what = `${success.step.name} of workflow "${success.plan.name}" was not undone`;
      const why = `job ${this.parts.job.id} could not record the undo: ${messageOf(error)}`;
      logError(this.parts.queue.log, `${what}, because ${why}`, error);
      return { error };
    }
  }

  /** If this write is lost, the next attempt repeats the undo, and then renews the same keys. */
  async endUndo(success: Success, renewed: readonly Renewal[]): Promise<void> {
    // The next attempt will call this undo again, and must not find its key renewed.
    if (this.checkpoints.unmarked.has(success.key!.call.id)) return;
    const changes = renewed.map(({ id, renewals, isBase }): Change => {
      return ['raise', (isBase ? FIELD.renewedBase : FIELD.renewed) + id, `${renewals}`];
    });
    const undoId = this.ids?.get(success);
    if (undoId) changes.push(['undoSucceeded', FIELD.undoOutcome + undoId, '']);
    await this.notes
      .write([...changes, ['remove', fieldOf(success), '']])
      .catch((error) => this.parts.queue.logRedisError(error));
  }

  saveNote(topic: string, text: string): void {
    this.notes.add(['set', FIELD.note + topic, text]);
  }

  /** Names an undo in the `failedUndos` of the job's status, until a repeat of it succeeds. */
  noteFailure(success: Success, error: unknown): void {
    this.listAsFailed(this.callOf(success), this.ids?.get(success), error);
  }

  /** The same for an undo that an earlier attempt left unfinished, and this one has not called. */
  noteUnrepeated(undo: StoredUndo): void {
    const { path, renewals } = undo.key!;
    const id = undo.id ?? nameOf(pathIdOf(path), renewals);
    this.listAsFailed(undo, id, 'It failed or was cut off, and could not be repeated.');
  }

  /**
   * For a late success that waits in this worker's memory, and would be lost with it. If the job
   * fails, its status names the call until an undo of the same key has an outcome.
   */
  notePutOff(success: Success): void {
    if (!success.key?.call.hasReadKey) return;
    const entry = this.entryFor(this.callOf(success), 'It succeeded too late, and was not undone.');
    this.notes.add(['set', FIELD.lateSuccess + recordNameOf(success), entry]);
  }

  private listAsFailed(call: FailedCall, id: string | undefined, error: unknown): void {
    this.notes.add(['undoFailed', id ? FIELD.undoOutcome + id : '', this.entryFor(call, error)]);
  }

  private callOf({ name, plan }: Success): FailedCall {
    return { ...name, workflow: this.parts.worker.workflows.nameOf(plan) };
  }

  /** A member of `failedUndos`, as JSON. */
  private entryFor({ step, item, workflow }: FailedCall, error: unknown): string {
    const own = this.parts.queue.workflow.definition.plan.stepNamed.get(step);
    const method = own && undoOf(own.options)?.method;
    const message = messageOf(error).slice(0, MAX_MESSAGE);
    const failed: FailedUndo = { step, item, ...(workflow ? { workflow } : { method }), message };
    return JSON.stringify(failed);
  }

  /** Undos of one effect share an id, so that the success of one clears the failure of another. */
  private identify(success: Success): string {
    const name = recordNameOf(success);
    const isOneEffect = success.step.options.idempotent ?? success.key!.call.hasReadKey;
    const known = this.ids?.get(success) ?? this.earlierIds?.get(name);
    const id = known ?? (isOneEffect ? name : randomUUID());
    (this.ids ??= new Map()).set(success, id);
    return id;
  }

  private toStored(success: Success): StoredUndo {
    const { workflows } = this.parts.worker;
    const { plan } = success;
    const id = this.identify(success);
    const stored = {
      ...describeUndo(success, workflows.nameOf(plan), ++this.lastOrder),
      ...((success.needsCaller || !workflows.canFind(plan)) && { needsRun: true as const }),
      ...(id !== recordNameOf(success) && { id }),
    };
    try {
      return { ...stored, values: encodeValues(success, workflows.valuesOf(plan)) };
    } catch {
      // The values are needed only if the undo fails, so that is no reason not to call it.
      return stored;
    }
  }
}

type FailedCall = Pick<StoredUndo, 'step' | 'item' | 'workflow'>;

function nameOf(id: string, renewals: number): string {
  return `${renewals}:${id}`;
}

function recordNameOf({ key }: Success): string {
  return nameOf(key!.call.id, key!.renewals);
}

function fieldOf(success: Success): string {
  return FIELD.undoing + recordNameOf(success);
}
