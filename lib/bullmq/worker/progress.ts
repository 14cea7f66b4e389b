import type { Job } from 'bullmq';
import type { WorkflowEvent } from '../../events/workflow-event.js';
import { ignore } from '../../support/maybe-async.js';
import { FIELD } from '../redis/scripts.js';
import type { JobLock } from './job-lock.js';

/** Which steps of a job have finished, and which are running. */
export class Progress {
  readonly finished = new Set<string>();
  readonly running = new Set<string>();
  /** Whether the only step that is left has started in this turn of the event loop. */
  lastStepJustStarted = false;
  private skipped = 0;
  private reported = 0;
  private isReporting = false;

  constructor(
    private readonly stepNames: readonly string[],
    private readonly job: Job,
    private readonly lock: JobLock,
  ) {}

  note({ type, step }: WorkflowEvent): void {
    if (type === 'step:start') this.noteStart(step);
    else if (type === 'step:skip' && !this.finished.has(step)) this.skipped++;
    else if (type === 'step:end' || type === 'step:error') this.running.delete(step);
    if (type === 'step:end') this.finished.add(step);
  }

  /** In the plan's order, and then those that only an earlier graph had. */
  get steps(): string[] {
    const { finished } = this;
    const planned = this.stepNames.filter((step) => finished.has(step));
    return planned.length === finished.size ? planned : [...new Set([...planned, ...finished])];
  }

  /** Also learns of a cancellation or a lost lock. Checkpoints tell the steps by themselves. */
  report(hasCheckpoints: boolean): void {
    if (this.isReporting) return;
    this.isReporting = true;
    const hasNewSteps = !hasCheckpoints && this.finished.size > this.reported;
    this.reported = this.finished.size;
    const text = () => JSON.stringify({ attempt: this.job.attemptsStarted, steps: this.steps });
    void this.lock
      .report(hasNewSteps ? { [FIELD.progress]: text() } : {})
      .catch(ignore)
      .then(() => (this.isReporting = false));
  }

  private noteStart(step: string): void {
    this.running.add(step);
    if (this.finished.size + this.skipped < this.stepNames.length - 1) return;
    this.lastStepJustStarted = true;
    process.nextTick(() => (this.lastStepJustStarted = false));
  }
}
