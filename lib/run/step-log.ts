import type { Plan, PlannedStep } from '../graph/plan.js';
import type { Class } from '../support/classes.js';
import { type Log, logError } from '../support/log.js';
import { count, messageOf } from '../support/text.js';
import { Throttle } from '../support/throttle.js';

const MINUTE = 60_000;

const logs = new WeakMap<Plan, StepLog>();

/** What is logged about one workflow's steps. No warning comes at a rate that could flood a log. */
export class StepLog {
  private readonly throttle = new Throttle();

  private constructor(
    private readonly workflow: string,
    private readonly log: Log,
  ) {}

  /** All programs of a plan share one, so that a warning is not repeated for each. */
  static of(plan: Plan, log: Log): StepLog {
    if (!logs.has(plan)) logs.set(plan, new StepLog(plan.name, log));
    return logs.get(plan)!;
  }

  fellBack(step: PlannedStep, error: unknown): void {
    if (!this.throttle.allows(step, MINUTE)) return;
    this.log.warn(
      `${this.about(step)} used its fallback, which hid an error (logged once a minute at most): ` +
        messageOf(error),
    );
  }

  succeededAfterRejection(step: PlannedStep): void {
    this.once(
      `${this.about(step)} succeeded after its run had rejected, so what it wrote may have come ` +
        'after a rollback. Set "waitForSteps: true" to reject only when running steps have ended, ' +
        'or "waitForSteps: false" if this is meant.',
    );
  }

  keptLateSuccess(step: PlannedStep): void {
    this.once(
      `An attempt at ${this.about(step)} succeeded too late, with the same result as the one that ` +
        'the run used, so it was not undone. Set "idempotent: true" if all attempts are one ' +
        'effect, or "idempotent: false" to undo every late success.',
    );
  }

  gaveUndeclared(step: PlannedStep, { name }: Class): void {
    this.once(
      `${this.about(step)} gave an instance of ${name}, which allOf(${name}) and firstOf(${name}) ` +
        `leave out, because the compiler did not record that type. Write "returns: ${name}", or ` +
        '"returns: []" if this is meant.',
    );
  }

  gaveFalse(step: PlannedStep): void {
    this.once(
      `${this.about(step)} gave false, and a @TwConstraint asks only whether it has a value, ` +
        'which false is. To test the value, write { is: true } or { is: false }.',
    );
  }

  readPositionalKey(step: PlannedStep): void {
    // A long list comes here for each item, so the message is made only once.
    if (!this.throttle.allows(`positional keys of ${step.name}`)) return;
    const fix = step.options.itemKey
      ? 'The step has an "itemKey", but this job began without it.'
      : 'Give the step "itemKey: (item) => item.id", or whatever makes an item the same.';
    this.log.warn(
      `The idempotency keys of ${this.about(step)} go by each item's position, and another attempt ` +
        'may make its list anew. An item could then get the key of another, and be taken for done. ' +
        fix,
    );
  }

  startedWithOtherInput(step: PlannedStep, inner: string): void {
    this.once(
      `${this.about(step)} started workflow "${inner}" with another input than its earlier attempt ` +
        'did at that point. Inner idempotency keys go by the order in which a step starts its runs, ' +
        'so this run may get the keys of that one. Start one run for each item of a step with ' +
        'each() and "itemKey".',
    );
  }

  keptKeyAfterUndo(step: PlannedStep): void {
    this.once(
      `${this.about(step)} is called again with the same idempotencyKey, though a step that it ` +
        'depends on was undone, so its arguments may have changed. A service that remembers the key ' +
        'will refuse the call, or answer as it did before. In a job, "checkpoints" keep steps from ' +
        'being undone between attempts. Otherwise let the step retry by itself, or add what it ' +
        'takes to the key that it sends.',
    );
  }

  outlastedWait(steps: readonly PlannedStep[], limit: number): void {
    const names = [...new Set(steps.map(({ name }) => name))];
    if (names.length === 0) return;
    this.log.warn(
      `Workflow "${this.workflow}" stopped waiting after ${limit} ms ("waitForSteps") with ` +
        `${count(names.length, 'step')} still running: ${names.join(', ')}.`,
    );
  }

  undoFailed(step: PlannedStep, error: unknown): void {
    logError(this.log, `${this.about(step)} could not be undone: ${messageOf(error)}`, error);
  }

  leftToJob(step: PlannedStep, error: unknown): void {
    const what = `${this.about(step)} succeeded too late and was not undone`;
    logError(this.log, `${what}, since its job may still use that: ${messageOf(error)}`, error);
  }

  private about({ name }: PlannedStep): string {
    return `${name} of workflow "${this.workflow}"`;
  }

  private once(message: string): void {
    if (this.throttle.allows(message)) this.log.warn(message);
  }
}
