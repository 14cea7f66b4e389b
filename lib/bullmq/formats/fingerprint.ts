import { createHash } from 'node:crypto';
import { labelOf, signatureOf } from '../../graph/labels.js';
import type { Plan, PlannedStep } from '../../graph/plan.js';

/**
 * Stands for all that a checkpoint relies on: the steps, their types and links, and which can be
 * undone. Order, priorities, signals, timeouts, retries and the like are left out.
 * Stored jobs hold it, so a change to this function is a change of format.
 */
export function fingerprintOf(plan: Plan): string {
  const ends = [plan.input, plan.output].map((shape) => signatureOf(shape, plan));
  const steps = plan.steps.map((step) => JSON.stringify(signatureOfStep(step, plan))).sort();
  return createHash('sha256')
    .update(JSON.stringify([ends, steps]))
    .digest('hex')
    .slice(0, 32);
}

function signatureOfStep(step: PlannedStep, plan: Plan): unknown[] {
  const params = step.params.filter(({ kind }) => kind !== 'signal');
  return [
    step.name,
    params.map(({ kind, type }) => `${kind} ${labelOf(type, plan)}`).sort(),
    step.constraints.map(({ hasNone, type }) => `${hasNone} ${labelOf(type, plan)}`).sort(),
    signatureOf(step.results, plan),
    step.options.compensate !== undefined,
  ];
}
