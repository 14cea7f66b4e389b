// Stored jobs hold these, so a change here is a change of format.
import { signatureOf, sourceTextsOf } from '../../graph/labels.js';
import type { Plan, PlannedStep } from '../../graph/plan.js';
import { digestOf } from '../../support/digest.js';

/** What a worker with another graph must know of a step, to tell whether its checkpoint holds. */
export interface StepRecord {
  /** Stands for its sources, the steps that give them, and its results. */
  readonly signature: string;
  readonly undo: boolean;
  readonly fallback: boolean;
}

/**
 * Stands for all that a checkpoint relies on: the steps, their sources and results, and which can
 * be undone. Order, priorities, signals, timeouts, retries and the like are left out.
 */
export function fingerprintOf(plan: Plan): string {
  const ends = [plan.input, plan.output].map((shape) => signatureOf(shape, plan));
  const steps = plan.steps.map((step) => {
    const { params, constraints, after, results } = sortedSourcesOf(step, plan);
    const parts = [step.name, params, constraints, results, hasUndo(step)];
    return JSON.stringify(after.length === 0 ? parts : [...parts, after]);
  });
  return digestOf([ends, steps.sort()]);
}

export function stepRecordOf(step: PlannedStep, plan: Plan): StepRecord {
  const producers = step.producers.map((index) => plan.steps[index]!.name).sort();
  return {
    signature: digestOf([sortedSourcesOf(step, plan), producers]),
    undo: hasUndo(step),
    fallback: step.options.fallback !== undefined,
  };
}

export function hasUndo(step: PlannedStep): boolean {
  return step.options.compensate !== undefined;
}

function sortedSourcesOf(step: PlannedStep, plan: Plan) {
  const { params, constraints, after, results } = sourceTextsOf(step, plan);
  return {
    params: params.toSorted(),
    constraints: constraints.toSorted(),
    after: after.toSorted(),
    results,
  };
}
