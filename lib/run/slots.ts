// Moves values into and out of a run's slots. A slot that holds `undefined` stands for none.
import { readsOf } from '../graph/links.js';
import type { Plan, PlannedStep, ResultShape } from '../graph/plan.js';
import { WorkflowError } from '../model/errors.js';
import { Option, unwrapOptional } from '../model/option.js';
import { count, nameOf } from '../support/text.js';
import { skippedOutput } from './skipped-output.js';
import { type Reader, readerOf } from './sources/readers.js';
import { Rejection } from './sources/rejection.js';
import { fromSlot, toSlot } from './sources/returned.js';

/** Writes what was offered for a shape to its slots. Returns what is wrong with it, if anything. */
export function unpack(
  { ports, isTuple, marksEnd }: ResultShape,
  offered: unknown,
  values: unknown[],
  firstSlot: number,
): string | undefined {
  if (marksEnd) values[firstSlot + ports.length] = toSlot(offered);
  if (offered instanceof Rejection) {
    for (let i = 0; i < ports.length; i++) values[firstSlot + i] = offered;
    return undefined;
  }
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
function isPlain({ ports, isTuple, marksEnd }: ResultShape): boolean {
  return !isTuple && !marksEnd && ports[0]?.optional === false;
}

/**
 * The slot to which a run can write the step's result unchecked, if that is neither `null` nor
 * `undefined`. It is -1 if the result must always go through `unpack`.
 */
export function plainSlotOf({ results, firstSlot }: PlannedStep): number {
  if (results.isOnlyReturned) return firstSlot + results.ports.length;
  return isPlain(results) ? firstSlot : -1;
}

/** Whether a shape is one value that may be none, as the result of a step taken by name is. */
export function isOneOptional({ ports, isTuple, marksEnd }: ResultShape): boolean {
  return !isTuple && !marksEnd && ports[0]?.optional === true;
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

export function outputReader(plan: Plan): Reader {
  const readers = plan.output.ports.map(({ source, optional }): Reader => {
    const read = readerOf(source, plan);
    if (optional) return (values) => Option.from(read(values));
    if (source.kind === 'maybe') return read;
    return (values) => {
      const held = read(values);
      if (held === undefined) throw skippedOutput(plan, source, values);
      return fromSlot(held);
    };
  });
  if (plan.output.isTuple) return (values) => readers.map((read) => read(values));
  return readers[0] ?? (() => undefined);
}

/** The values in a step's result that the output is made from. */
export function outputValuesIn(plan: Plan, step: string, result: unknown): unknown[] {
  const reads = plan.output.ports.flatMap(({ source }) => readsOf(source));
  return reads
    .filter((read) => read.step === step)
    .map(({ kind, member }) => {
      if (kind === 'returned') return result;
      const values: unknown[] = [];
      unpack(plan.stepNamed.get(step)!.results, result, values, 0);
      return values[member];
    });
}
