import type { PlannedStep } from '../graph/plan.js';
import { WorkflowError } from '../model/errors.js';
import { StepContext } from '../model/step-context.js';
import type { InnerRuns } from './inner-runs.js';
import type { Origin } from './parent-link.js';
import type { Attempt } from './run-handle.js';
import type { UsedKey } from './undo/success.js';

/** What a step, its fallback or its undo is given as its `StepContext`. */
export class AttemptContext extends StepContext {
  readonly workflow: string;
  readonly step: string;
  readonly runId: number;
  readonly attempt: number;
  readonly index: number | undefined;
  // These are private so that logging a context does not print the whole run.
  readonly #step: PlannedStep;
  readonly #attempt: Attempt;
  readonly #innerRuns: InnerRuns;
  /** Fixed now if the key can be renewed, so that this attempt never sees that of a later one. */
  readonly #key: UsedKey | undefined;

  constructor(step: PlannedStep, attempt: Attempt) {
    super();
    this.workflow = attempt.run.plan.name;
    this.step = step.name;
    this.runId = attempt.run.runId;
    this.attempt = attempt.number;
    this.index = attempt.name.item;
    this.#step = step;
    this.#attempt = attempt;
    this.#innerRuns = attempt.innerRuns();
    this.#key = step.options.compensate === undefined ? undefined : attempt.key();
  }

  get idempotencyKey(): string {
    const keys = this.#attempt.run.keys();
    const key = this.#key ?? this.#attempt.key();
    return this.#innerRuns.areOfUndo ? keys.readInUndo(key) : keys.read(this.#step, key);
  }

  get signal(): AbortSignal {
    return this.#attempt.useCancellation().signal;
  }

  /** Where a run that is given `parent` comes from. Throws `INVALID_INPUT` for an imitation. */
  static originOf(parent: StepContext): Origin {
    if (#step in parent) {
      const key = () => parent.#key ?? parent.#attempt.key();
      return { step: parent.#step, attempt: parent.#attempt, innerRuns: parent.#innerRuns, key };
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
