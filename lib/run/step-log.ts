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

  /** One for all programs of a plan. */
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
