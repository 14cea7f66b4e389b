import type { Report } from '../model/errors.js';
import { isType, listOf, Token, type TwType } from '../model/types.js';
import { isRecord } from '../support/option-rules.js';
import { nameOf } from '../support/text.js';
import type { Parameter, Port, Shape } from './plan.js';

/** Where a type was declared, for messages. */
export interface Place {
  /** Such as "Parameter 2 of PageSteps.page". */
  readonly subject: string;
  /** The option that overrides the compiler's record. Absent when the user wrote the type. */
  readonly recordedFor?: 'params' | 'returns';
  readonly report: Report;
}

export const NOTHING: Shape = { ports: [], isTuple: false };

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

/** The type, or `undefined` once it has been reported as unusable. */
export function readType(declared: unknown, place: Place): TwType | undefined {
  const faults = faultsIn(declared);
  if (faults.length === 0) return declared as TwType;

  const { subject, recordedFor, report } = place;
  const erased = ERASED.get(faults[0]);
  const fixes = erased
    ? [`That comes from ${erased.cause}.`, erased.fix]
    : ['A type is a class, Number, String, Boolean, BigInt, a token(), listOf(T) or mapOf(K, V).'];
  if (recordedFor && faults[0] !== undefined) {
    const noResult = recordedFor === 'returns' ? ', or write returns: [] if there is none' : '';
    fixes.push(`Declare it in "${recordedFor}" of @TwEntrypoint${noResult}.`);
  }
  const verb = recordedFor ? 'was recorded as' : 'is';
  const found = typeof declared === 'string' ? `the string "${declared}"` : nameOf(declared);
  report('UNKNOWN_TYPE', `${subject} ${verb} ${found}, which links nothing.`, ...fixes);
  return undefined;
}

export function readParameter(
  declared: unknown,
  position: number,
  place: Place,
): Parameter | undefined {
  if (declared === AbortSignal) return { type: AbortSignal, kind: 'signal', position };
  if (isRecord(declared) && 'each' in declared) {
    const item = readType(declared.each, place);
    return item && { type: listOf(item), kind: 'each', position };
  }
  const port = readPort(declared, place);
  return port && { type: port.type, kind: port.optional ? 'optional' : 'plain', position };
}

export function readShape(declared: unknown, place: Place): Shape {
  const isTuple = Array.isArray(declared);
  const ports = (isTuple ? (declared as unknown[]) : [declared]).map((member, index) =>
    readPort(
      member,
      isTuple ? { ...place, subject: `${place.subject} (member ${index + 1})` } : place,
    ),
  );
  return { ports: ports.filter((port) => port !== undefined), isTuple };
}

function readPort(declared: unknown, place: Place): Port | undefined {
  if (isRecord(declared) && 'each' in declared) {
    const fix = 'each(T) belongs in params. For the whole list, write listOf(T).';
    place.report('INVALID_OPTIONS', `${place.subject} is declared with each().`, fix);
    return undefined;
  }
  const optional = isRecord(declared) && 'optional' in declared;
  const type = readType(optional ? declared.optional : declared, place);
  if (type === AbortSignal) {
    const fix = "Take a plain AbortSignal parameter: it gets the run's signal, with no producer.";
    place.report('INVALID_OPTIONS', `${place.subject} links by AbortSignal.`, fix);
    return undefined;
  }
  return type && { type, optional };
}

function faultsIn(declared: unknown): unknown[] {
  if (declared instanceof Token) return declared.parts.flatMap(faultsIn);
  return isType(declared) && !ERASED.has(declared) ? [] : [declared];
}
