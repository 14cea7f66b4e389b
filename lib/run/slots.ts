// Moves values into and out of a run's slots, where none is `undefined`.
import type { Plan, PlannedStep, Shape } from '../graph/plan.js';
import { WorkflowError } from '../model/errors.js';
import { Option, unwrapOptional } from '../model/option.js';
import { count, nameOf } from '../support/text.js';
import { blockingGate, gatesOf } from './gates.js';

/** Writes what was offered for a shape to its slots. Returns what is wrong with it, if anything. */
export function unpack(
  { ports, isTuple }: Shape,
  offered: unknown,
  values: unknown[],
  firstSlot: number,
): string | undefined {
  if (isTuple && !(Array.isArray(offered) && offered.length === ports.length)) {
    const given = Array.isArray(offered) ? count(offered.length, 'value') : 'no array';
    return `${given} for the tuple [${ports.map(({ type }) => nameOf(type)).join(', ')}]`;
  }
  for (let i = 0; i < ports.length; i++) {
    const { type, optional } = ports[i]!;
    const value = isTuple ? (offered as unknown[])[i] : offered;
    if (!optional && (value === undefined || value === null)) return `${value} for ${nameOf(type)}`;
    values[firstSlot + i] = optional ? unwrapOptional(value) : value;
  }
  return undefined;
}

export function unpackInput(plan: Plan, input: unknown, values: unknown[]): void {
  const fault = unpack(plan.input, input, values, 0);
  if (fault !== undefined) {
    const fix = plan.input.isTuple
      ? 'Pass an array with a value for each member that is not optional().'
      : 'Pass a value, or declare the input as optional().';
    throw new WorkflowError('INVALID_INPUT', `Workflow "${plan.name}" was given ${fault}. ${fix}`);
  }
  if (plan.input.ports.length === 0 && !plan.input.isTuple && (input ?? undefined) !== undefined) {
    throw new WorkflowError(
      'INVALID_INPUT',
      `Workflow "${plan.name}" declares no input, but was given one. ` +
        'Declare "input", or call run(undefined, options).',
    );
  }
}

export function inputWriter(plan: Plan): (input: unknown, values: unknown[]) => void {
  const isOneValue = isPlain(plan.input);
  return (input, values) => {
    if (isOneValue && input !== undefined && input !== null) values[0] = input;
    else unpackInput(plan, input, values);
  };
}

/** Whether a shape is one value that must be there, as nearly all are. */
export function isPlain({ ports, isTuple }: Shape): boolean {
  return !isTuple && ports[0]?.optional === false;
}

/** Whether a shape is one value that may be none, as the result of a step taken by name is. */
export function isOneOptional({ ports, isTuple }: Shape): boolean {
  return !isTuple && ports[0]?.optional === true;
}

export function invalidResult(plan: Plan, step: PlannedStep, fault: string): WorkflowError {
  const fix = step.returns.isTuple
    ? 'Return an array with a value for each member that is not optional().'
    : 'Return a value or throw, or declare the result as optional().';
  const what = `${step.name} of workflow "${plan.name}" gave ${fault}.`;
  return new WorkflowError('INVALID_RESULT', `${what} ${fix}`);
}

/** The values in what one call of a step returned. */
export function resultsOf(plan: Plan, step: PlannedStep, returned: unknown): unknown[] {
  const results: unknown[] = [];
  const fault = unpack(step.returns, returned, results, 0);
  if (fault !== undefined) throw invalidResult(plan, step, fault);
  return results;
}

export function outputReader(plan: Plan): (values: readonly unknown[]) => unknown {
  const readers = plan.output.ports.map(({ type, optional }) => {
    const slot = plan.slotOf.get(type)!;
    return (values: readonly unknown[]) => {
      if (optional) return Option.from(values[slot]);
      if (values[slot] === undefined) throw outputSkipped(plan, slot, values);
      return values[slot];
    };
  });
  if (plan.output.isTuple) return (values) => readers.map((read) => read(values));
  return readers[0] ?? (() => undefined);
}

function outputSkipped(plan: Plan, slot: number, values: readonly unknown[]): WorkflowError {
  const type = plan.labelOf[slot]!;
  return new WorkflowError(
    'OUTPUT_SKIPPED',
    `Workflow "${plan.name}" has no ${type} to give, because ${whyNone(plan, slot, values)}. ` +
      `Declare the output as optional(${type}), or throw where the value is first missing.`,
  );
}

/** Follows a none back to where it began. */
function whyNone(plan: Plan, slot: number, values: readonly unknown[]): string {
  for (;;) {
    const step = plan.producerOf[slot];
    if (!step) return `the input ${plan.labelOf[slot]} is none`;
    const gate = blockingGate(gatesOf(step, plan), values);
    if (!gate) return `${step.name} gave none for ${plan.labelOf[slot]}`;
    if (gate.wantsNone) return `${step.name} runs only when ${plan.labelOf[gate.slot]} is none`;
    slot = gate.slot;
  }
}

/** The values in a step's result that the output is made from. */
export function outputValuesIn(plan: Plan, step: string, result: unknown): unknown[] {
  return plan.output.ports.flatMap(({ type }) => {
    const slot = plan.slotOf.get(type)!;
    const producer = plan.producerOf[slot];
    if (producer?.name !== step) return [];
    const values: unknown[] = [];
    unpack(producer.results, result, values, 0);
    return [values[slot - producer.firstSlot]];
  });
}
