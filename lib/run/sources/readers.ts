// Turns a link into a function that reads its value from a run's slots. `undefined` stands for none.
import { isAsReturned, isRead, type Link, unsettledReadsOf } from '../../graph/links.js';
import { hasEach, type Plan, slotOf } from '../../graph/plan.js';
import { Option } from '../../model/option.js';
import { Rejection } from './rejection.js';
import { toSlot } from './returned.js';

export type Reader = (values: readonly unknown[]) => unknown;

export function readerOf(link: Link, plan: Plan): Reader {
  if (link.kind === 'constant') {
    const value = isAsReturned(link) ? toSlot(link.value) : link.value;
    return () => value;
  }
  if (isRead(link)) {
    const slot = slotOf(link, plan);
    return (values) => values[slot];
  }
  const readers = link.of.map((of) => readerOf(of, plan));
  const read = readers[0]!;
  switch (link.kind) {
    case 'optional':
      return (values) => Option.from(read(values));
    case 'tuple':
      return (values) => readers.map((member) => member(values));
    case 'firstOf':
      return (values) => firstValue(readers, values);
    case 'allOf':
      return allReader(link.of, readers);
    case 'settled':
      return settledReader(link.of[0]!, read, plan);
    case 'outcomes':
      return (values) => (read(values) as unknown[] | undefined)?.map(outcomeOf);
    default:
      return read;
  }
}

function firstValue(readers: readonly Reader[], values: readonly unknown[]): unknown {
  for (const read of readers) {
    const value = read(values);
    if (value !== undefined) return value;
  }
  return undefined;
}

function allReader(links: readonly Link[], readers: readonly Reader[]): Reader {
  const isList = links.map(({ kind }) => kind === 'items' || kind === 'outcomes');
  return (values) => {
    const all: unknown[] = [];
    for (let i = 0; i < readers.length; i++) {
      const value = readers[i]!(values);
      if (value === undefined) continue;
      if (isList[i]) for (const item of value as unknown[]) all.push(item);
      else all.push(value);
    }
    return all;
  };
}

/** Rejected if any step under the link has failed, and otherwise what the link gives. */
function settledReader(link: Link, read: Reader, plan: Plan): Reader {
  const failures = unsettledReadsOf(link).flatMap((of): Reader | [] => {
    const slot = slotOf(of, plan);
    const producer = plan.producerOf[slot];
    if (!producer?.mayFail || of.kind === 'end') return [];
    return hasEach(producer)
      ? (values) => (values[slot] as unknown[] | undefined)?.find(isRejection)
      : (values) => (isRejection(values[slot]) ? values[slot] : undefined);
  });
  const takesNone = link.kind === 'maybe';
  return (values) => {
    const result = firstValue(failures, values) ?? read(values);
    return result === undefined && !takesNone ? undefined : outcomeOf(result);
  };
}

function isRejection(value: unknown): value is Rejection {
  return value instanceof Rejection;
}

function outcomeOf(result: unknown): PromiseSettledResult<unknown> {
  return isRejection(result)
    ? { status: 'rejected', reason: result.reason }
    : { status: 'fulfilled', value: result };
}
