import { createHash, randomUUID } from 'node:crypto';
import type { PlannedStep } from '../graph/plan.js';
import { WorkflowError } from '../model/errors.js';
import { StepContext } from '../model/step-context.js';
import type { Attempt, InnerRuns, LinkedRun } from './inner-runs.js';

/** What a step, its fallback or its undo is given as its `StepContext`. */
export class AttemptContext extends StepContext {
  readonly workflow: string;
  readonly step: string;
  readonly runId: number;
  readonly attempt: number;
  readonly index: number | undefined;
  // Hidden, so that logging a context does not print the whole run.
  readonly #step: PlannedStep;
  readonly #attempt: Attempt;
  readonly #innerRuns: InnerRuns;

  constructor(step: PlannedStep, attempt: Attempt) {
    super();
    this.workflow = attempt.run.workflow;
    this.step = step.name;
    this.runId = attempt.run.runId;
    this.attempt = attempt.number;
    this.index = attempt.item;
    this.#step = step;
    this.#attempt = attempt;
    this.#innerRuns = attempt.innerRuns;
  }

  get idempotencyKey(): string {
    return this.#attempt.run.idempotencyKey(this.#step, this.index);
  }

  get signal(): AbortSignal {
    return this.#attempt.cancellation.signal;
  }

  /** Where a run that is given `parent` comes from. Throws `INVALID_INPUT` for an imitation. */
  static originOf(parent: StepContext) {
    if (#step in parent) {
      return { step: parent.#step, attempt: parent.#attempt, innerRuns: parent.#innerRuns };
    }
    throw new WorkflowError(
      'INVALID_INPUT',
      '"parent" must be the StepContext that a running workflow gave to a step. ' +
        'Elsewhere, call run(input, { signal }).',
    );
  }
}

/** Calls `work` inside the span of the step that `parent` belongs to, if it has one. */
export function inTraceOf<T>(parent: StepContext, work: () => T): T {
  const { step, attempt } = AttemptContext.originOf(parent);
  const { trace } = attempt.run;
  return trace ? trace.inStep(step, work) : work();
}

const PROCESS_ID = randomUUID();

export function idempotencyKeyOf(run: LinkedRun, step: PlannedStep, item: number | undefined) {
  const { parent, job } = run;
  if (!parent)
    return job?.idempotencyKey(step.name, item) ?? hash(PROCESS_ID, run.runId, step.name, item);
  const rounds = step.options.compensate === undefined ? [] : parent.rounds;
  return hash(parent.identity, rounds, step.name, item);
}

/** 32 hex digits, which fit the idempotency keys of payment services. */
function hash(...parts: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 32);
}
