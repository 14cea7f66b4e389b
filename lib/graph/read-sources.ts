import type { Source } from '../model/sources.js';
import { StepContext } from '../model/step-context.js';
import { listOf } from '../model/types.js';
import { type Class, isClass } from '../support/classes.js';
import { isRecord } from '../support/objects.js';
import { nameOf } from '../support/text.js';
import { type DeclaredSource, type Operator, usesIn } from './links.js';
import type { Parameter, Shape } from './plan.js';
import { type Place, readLinkType, readMembers } from './read-types.js';

export type DeclaredOutput = Shape<{ readonly source: DeclaredSource; readonly optional: boolean }>;

const OPERATORS: readonly unknown[] = ['maybe', 'settled', 'firstOf', 'allOf'] satisfies Operator[];

// A reader below gives `undefined` for a source that it has reported as wrong.

export function readParameter(
  declared: unknown,
  position: number,
  place: Place,
): Parameter<DeclaredSource> | undefined {
  if (declared === AbortSignal) return { kind: 'signal', position };
  if (declared === StepContext) return { kind: 'context', position };
  if (isRecord(declared) && 'each' in declared) {
    const source = readList(declared.each, place);
    return source && { kind: 'each', source, position };
  }
  const port = readTaken(declared, place);
  return port && { kind: port.optional ? 'optional' : 'plain', source: port.source, position };
}

/** `runner` is the runner class, if it is a component. Names in the output are then its steps. */
export function readOutput(declared: unknown, place: Place, runner?: Class): DeclaredOutput {
  return readMembers(declared, place, (member, at) => {
    const port = readTaken(member, at);
    if (!port) return undefined;
    const source = withNamesOf(runner, port.source);
    if (!isComplete(source, at)) return undefined;
    const isBareName = source.kind === 'step' && typeof member === 'string';
    return { ...port, source: isBareName ? { ...source, asReturned: true } : source };
  });
}

/** The same source, in which bare names stand for the steps of `component`. */
export function withNamesOf(component: Class | undefined, source: DeclaredSource): DeclaredSource {
  if (source.kind === 'step') return { ...source, component: source.component ?? component };
  if (!('of' in source)) return source;
  return { ...source, of: source.of.map((of) => withNamesOf(component, of)) };
}

/** Whether a source means something outside a component, where a bare name does not. */
export function isComplete(declared: DeclaredSource, { subject, report }: Place): boolean {
  for (const { source } of usesIn(declared)) {
    if (source.kind !== 'step' || source.component) continue;
    report(
      'UNKNOWN_TYPE',
      `${subject} is the string "${source.method}", which names a step only inside its component.`,
      `Write resultOf(TheComponent, '${source.method}').`,
    );
    return false;
  }
  return true;
}

export function readSource(declared: unknown, place: Place): DeclaredSource | undefined {
  if (typeof declared === 'string') return { kind: 'step', component: undefined, method: declared };
  if (isRecord(declared)) {
    if ('optional' in declared) return readDerived('optional', [declared.optional], place);
    if (declared.source === 'resultOf') return readResultOf(declared, place);
    if (OPERATORS.includes(declared.source) && Array.isArray(declared.of)) {
      return readDerived(declared.source as Operator, declared.of as Source[], place);
    }
  }
  const type = readLinkType(declared, place);
  return type && { kind: 'type', type };
}

function readTaken(declared: unknown, place: Place) {
  const source = readSource(declared, place);
  if (source?.kind === 'optional') return { source: source.of[0]!, optional: true };
  return source && { source, optional: false };
}

function readList(declared: unknown, place: Place): DeclaredSource | undefined {
  const source = readSource(declared, place);
  if (source?.kind === 'type') return { kind: 'type', type: listOf(source.type) };
  if (!source || ['step', 'firstOf', 'allOf'].includes(source.kind)) return source;
  return refuse(
    place,
    `has each(${source.kind}(…)), which is not always an array`,
    'Give each() a type, a step that returns an array, firstOf() or allOf().',
  );
}

function readDerived(
  kind: Operator,
  operands: readonly unknown[],
  place: Place,
): DeclaredSource | undefined {
  const of = operands.flatMap((operand) => readSource(operand, place) ?? []);
  if (of.length < operands.length) return undefined;
  const [first] = of;
  if (!first) return refuse(place, `has an empty ${kind}()`, 'Give it at least one source.');
  if (kind === 'allOf' && 'of' in (first.kind === 'settled' ? first.of[0]! : first)) {
    return refuse(
      place,
      `has allOf(${first.kind}(…))`,
      'Give allOf() a type, a step with each(), or settled() of one of those. It leaves out nones.',
    );
  }
  return { kind, of };
}

function readResultOf(
  { component, step }: Record<string, unknown>,
  { subject, report }: Place,
): DeclaredSource | undefined {
  if (isClass(component) && typeof step === 'string')
    return { kind: 'step', component, method: step };
  const fixes =
    component === undefined
      ? [
          "That comes from a circular import: the component's file had not finished loading.",
          'Move one of the two steps, or the runner class, so that the imports go one way.',
          'Or link them by a type that is in a file of its own.',
        ]
      : [
          "Write resultOf(TheComponent, 'method'), with the class and the name of one of its steps.",
        ];
  const method = typeof step === 'string' ? `'${step}'` : nameOf(step);
  const what = `${subject} has resultOf(${nameOf(component)}, ${method}), which links nothing.`;
  report('UNKNOWN_TYPE', what, ...fixes);
  return undefined;
}

function refuse({ subject, report }: Place, what: string, fix: string): undefined {
  report('INVALID_OPTIONS', `${subject} ${what}.`, fix);
  return undefined;
}
