import type { Report } from '../model/errors.js';
import { Results } from '../model/results.js';
import { StepContext } from '../model/step-context.js';
import { isType, Token, type TwType } from '../model/types.js';
import { isRecord } from '../support/objects.js';
import { nameOf } from '../support/text.js';
import type { Shape } from './plan.js';

/** Where a type was declared, for messages. */
export interface Place {
  /** Such as "Parameter 2 of PageSteps.page". */
  readonly subject: string;
  /** The option that overrides the compiler's record. Absent when the user wrote the type. */
  readonly recordedFor?: 'params' | 'returns';
  readonly report: Report;
}

export const NOTHING: Shape<never> = { ports: [], isTuple: false };

const CIRCULAR = 'a circular import, which leaves a class undefined while the files load';
const ERASED = new Map<unknown, { cause: string; fix: string }>([
  [undefined, { cause: CIRCULAR, fix: 'Move the type to a file of its own.' }],
  [
    Object,
    {
      cause: 'an interface, a union, an Option, any, "import type" or a circular import',
      fix: "Use a class that is imported as a value, token<T>('Name') or optional(T).",
    },
  ],
  [
    Array,
    {
      cause: 'an array or a tuple',
      fix: 'Use listOf(T). A tuple is given as [A, B], and taken member by member.',
    },
  ],
  [
    Function,
    {
      cause: 'a function type or "import type"',
      fix: "Import the class as a value, or use token<T>('Name').",
    },
  ],
]);

const HOW_TO_DECLARE = {
  params: [
    'Declare it with @TwParam() on the parameter, or in "params" of @TwEntrypoint.',
    "@TwParam('step') takes the result of a step by name, and needs no type.",
  ],
  returns: [
    'Declare it in "returns" of @TwEntrypoint, or write returns: [] if there is none.',
    "A step that is taken by name, as with @TwParam('step'), needs no type.",
  ],
};

/** The type, or `undefined` once it has been reported as unusable. */
function readType(declared: unknown, place: Place): TwType | undefined {
  const faults = faultsIn(declared);
  if (faults.length === 0) return declared as TwType;

  const { subject, recordedFor, report } = place;
  const erased = ERASED.get(faults[0]);
  const fixes = erased
    ? [`That comes from ${erased.cause}.`, erased.fix]
    : ['A type is a class, Number, String, Boolean, BigInt, a token(), listOf(T) or mapOf(K, V).'];
  if (recordedFor && faults[0] !== undefined) {
    fixes.push(...HOW_TO_DECLARE[recordedFor]);
  }
  const verb = recordedFor ? 'was recorded as' : 'is';
  const found = typeof declared === 'string' ? `the string "${declared}"` : nameOf(declared);
  report('UNKNOWN_TYPE', `${subject} ${verb} ${found}, which links nothing.`, ...fixes);
  return undefined;
}

/** The same for a type that links steps, which the kinds of special parameters cannot. */
export function readLinkType(declared: unknown, place: Place): TwType | undefined {
  const refuse = (what: string, fix: string) => {
    place.report('INVALID_OPTIONS', `${place.subject} ${what}.`, fix);
    return undefined;
  };
  if (isRecord(declared) && 'each' in declared) {
    return refuse(
      'is declared with each()',
      'each(T) belongs in params. For the whole list, write listOf(T).',
    );
  }
  if (declared === AbortSignal) {
    return refuse(
      'links by AbortSignal',
      "Take a plain AbortSignal parameter: it gets the run's signal, with no producer.",
    );
  }
  if (declared === Results) {
    return refuse('links by Results', 'Results is for a whole parameter, which destructures it.');
  }
  if (declared === StepContext) {
    return refuse(
      'links by StepContext',
      'Take a plain StepContext parameter: it needs no producer.',
    );
  }
  return readType(declared, place);
}

/** Reads an input or a `returns`, which hold types and no other sources. */
export function readShape(declared: unknown, place: Place): Shape {
  return readMembers(declared, place, (member, at) => {
    const optional = isRecord(member) && 'optional' in member;
    const type = readLinkType(optional ? member.optional : member, at);
    return type && { type, optional };
  });
}

/** Reads one value or a tuple, leaving out the members that were reported. */
export function readMembers<P>(
  declared: unknown,
  place: Place,
  read: (member: unknown, place: Place) => P | undefined,
): Shape<P> {
  const isTuple = Array.isArray(declared);
  const ports = (isTuple ? (declared as unknown[]) : [declared]).map((member, index) =>
    read(member, isTuple ? { ...place, subject: `${place.subject} (member ${index + 1})` } : place),
  );
  return { ports: ports.filter((port) => port !== undefined), isTuple };
}

function faultsIn(declared: unknown): unknown[] {
  if (declared instanceof Token) return declared.parts.flatMap(faultsIn);
  return isType(declared) && !ERASED.has(declared) ? [] : [declared];
}
