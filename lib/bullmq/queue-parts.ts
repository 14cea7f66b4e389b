import { Logger } from '@nestjs/common';
import { knownClassesOf } from '../container/known-classes.js';
import type { Workflow } from '../container/workflow.js';
import { AmbientContext } from '../model/context.js';
import { mayUndo } from '../run/program.js';
import type { Log } from '../support/log.js';
import { messageOf } from '../support/text.js';
import { Throttle } from '../support/throttle.js';
import { CheckpointCodec } from './formats/checkpoint-codec.js';
import { hasUndo } from './formats/fingerprint.js';
import { JobCodec } from './formats/job-codec.js';
import { JobValues } from './formats/job-values.js';
import type { WorkflowQueueOptions } from './options.js';

const WARNING_INTERVAL = 30_000;

/** What the producer and the worker of one queue share. */
export class QueueParts {
  /** Whether any step has an undo. */
  readonly compensates: boolean;
  /** Whether a run may have something to undo: one of its own steps, or one of a sub-workflow. */
  readonly mayUndo: boolean;
  readonly context: AmbientContext | undefined;
  readonly values: JobValues;
  readonly codec: JobCodec;
  readonly checkpointCodec: CheckpointCodec;
  readonly log: Log = new Logger('TypedWorkflow');
  private readonly throttle = new Throttle();

  constructor(
    readonly options: WorkflowQueueOptions,
    readonly workflow: Workflow,
    /** All of them, since a job may run any as a sub-workflow. */
    readonly workflowsOfApp: () => readonly Workflow[],
  ) {
    const { plan, settings } = workflow.definition;
    this.compensates = plan.steps.some(hasUndo);
    this.mayUndo = mayUndo(plan);
    this.context = AmbientContext.of(plan.name, settings.context);
    const classes = knownClassesOf(plan, options.classes, settings.codecs);
    this.values = new JobValues(plan.name, classes, (topic, text) => this.warnOnce(topic, text));
    this.codec = new JobCodec(plan, this.values, this.context !== undefined);
    this.checkpointCodec = new CheckpointCodec(plan, this.values);
  }

  /** Logs the first message about each subject, for a mistake that every job would repeat. */
  warnOnce(subject: string, message: string): void {
    if (this.throttle.allows(subject)) this.log.warn(message);
  }

  /** An outage raises errors on every connection, at every try. One line now and then is enough. */
  logRedisError(error: unknown): void {
    if (!this.throttle.allows('trouble with Redis', WARNING_INTERVAL)) return;
    this.log.warn(`Queue "${this.options.name}" has trouble with Redis: ${messageOf(error)}`);
  }
}
