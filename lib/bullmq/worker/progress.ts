import { hasEach, type PlannedStep } from '../../graph/plan.js';
import type { Checkpoint } from '../../run/checkpoints/checkpoint.js';
import type { StepProgress } from '../../run/job.js';
import { ignore } from '../../support/maybe-async.js';
import { FIELD } from '../redis/fields.js';
import type { ArgumentWatch } from './argument-watch.js';
import type { Decider } from './decider.js';
import type { AttemptParts } from './worker-parts.js';

/** Which steps of a job have finished, and which are running. */
export class Progress implements StepProgress {
  readonly finished = new Set<string>();
  readonly running = new Set<string>();
  /** Whether the only step that is left has started in this turn of the event loop. */
  lastStepJustStarted = false;
  /** Set only in a job with checkpoints. */
  private watch: ArgumentWatch | undefined = undefined;
  private skipped = 0;
  private reported = 0;
  private isReporting = false;

  constructor(
    private readonly parts: AttemptParts,
    private readonly decider: Decider,
  ) {}

  /** In the plan's order, and then those that only an earlier graph had. */
  get steps(): string[] {
    const { finished } = this;
    const planned = this.parts.queue.codec.stepNames.filter((step) => finished.has(step));
    return planned.length === finished.size ? planned : [...new Set([...planned, ...finished])];
  }

  /** For a job with checkpoints, which may have `saved` some already. */
  resume(saved: readonly Checkpoint[], watch: ArgumentWatch): void {
    this.watch = watch;
    for (const { step, item } of saved) if (item === undefined) this.finished.add(step);
  }

  stepStarted({ name }: PlannedStep): void {
    if (this.finished.has(name)) return;
    this.running.add(name);
    if (this.finished.size + this.skipped < this.parts.queue.codec.stepNames.length - 1) return;
    this.lastStepJustStarted = true;
    process.nextTick(() => (this.lastStepJustStarted = false));
  }

  stepSkipped({ name }: PlannedStep): void {
    if (!this.finished.has(name)) this.skipped++;
  }

  stepEnded({ name }: PlannedStep): void {
    if (this.running.delete(name)) this.finished.add(name);
  }

  stepFailed(step: PlannedStep, error: unknown): void {
    this.decider.noteError(error);
    // Some of its items may have been saved, so a change to its argument would be lost.
    if (this.running.delete(step.name) && hasEach(step)) this.watch?.check(step.name);
  }

  /** Stores which steps have finished. The reply tells of a cancellation or a lost lock. */
  report(): void {
    if (this.isReporting) return;
    this.isReporting = true;
    const { job, lock } = this.parts;
    // Checkpoints show by themselves which steps have finished.
    const hasNewSteps = !this.watch && this.finished.size > this.reported;
    this.reported = this.finished.size;
    const text = () => JSON.stringify({ attempt: job.attemptsStarted, steps: this.steps });
    void lock
      .report(hasNewSteps ? { [FIELD.progress]: text() } : {})
      .catch(ignore)
      .then(() => (this.isReporting = false));
  }
}
