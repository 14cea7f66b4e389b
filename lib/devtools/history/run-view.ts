import { now } from '../../events/event-hub.js';
import type { StepDescription, WorkflowDescription } from '../../inspect/description.js';
import { criticalPath, type Wait, waitsOf } from './critical-path.js';
import { hasRun, type RunRecord, type StepRecord } from './run-record.js';

export type Outcome = StepRecord['state'] | 'undone' | 'undo-failed' | 'waiting' | 'unreached';

export interface StepView {
  readonly index: number;
  readonly step: StepDescription;
  /** None for a step that the run has not come to. */
  readonly record: StepRecord | undefined;
  readonly outcome: Outcome;
  /** So far, if it is running. None if it did not run. */
  readonly duration: number | undefined;
  readonly wait: Wait | undefined;
  readonly isCritical: boolean;
}

/** A run's record joined with its workflow's plan, as of now. */
export interface RunView {
  readonly run: RunRecord;
  /** So far, if it is running. */
  readonly duration: number;
  /** In the plan's order. */
  readonly steps: readonly StepView[];
  readonly byName: ReadonlyMap<string, StepView>;
  /** By the type that they give. An input has none. */
  readonly producers: ReadonlyMap<string, StepView>;
}

export function viewOf(description: WorkflowDescription, run: RunRecord): RunView {
  const elapsed = now() - run.startedAt;
  const waits = waitsOf(description, run);
  const critical = criticalPath(description, run, waits);
  const steps = description.steps.map((step, index): StepView => {
    const record = run.steps.get(step.name);
    const ran = record !== undefined && hasRun(record);
    return {
      index,
      step,
      record,
      outcome: outcomeOf(step, record, run),
      duration: ran ? (record.end?.at ?? elapsed) - record.start.at : undefined,
      wait: waits.get(index),
      isCritical: critical.has(index),
    };
  });
  const producers = new Map(
    steps.flatMap((view) => view.step.results.map(({ type }) => [type, view] as const)),
  );
  const byName = new Map(steps.map((view) => [view.step.name, view]));
  return { run, duration: run.end?.at ?? elapsed, steps, byName, producers };
}

function outcomeOf(
  { policies }: StepDescription,
  step: StepRecord | undefined,
  run: RunRecord,
): Outcome {
  if (!step) return run.end || run.error ? 'unreached' : 'waiting';
  if (!step.undo || !['done', 'fallback', 'restored'].includes(step.state)) return step.state;
  if (step.undo.failures > 0) return 'undo-failed';
  // A run that succeeded can still have undos: of an attempt that it had given up on, or of the
  // whole step if the run's parent failed later.
  const mayHaveGivenUp =
    policies.policy || (policies.timeout !== undefined && (step.retries || step.error));
  return run.state === 'done' && mayHaveGivenUp ? step.state : 'undone';
}
