import { EventEmitter } from 'node:events';
import { OutgoingMessage } from 'node:http';
import { Socket } from 'node:net';
import { forEachMember } from './members.js';
import { pathOf, type PathStep } from './unsupported-value.js';

/** How many members are looked at. One long list must not use up what its siblings need. */
const MOST = { inAll: 100_000, inOneObject: 10_000 };

/** Node's streams, then the web's: readable, writable, a reader or a writer, and a transform. */
const STREAM_METHODS = [
  ['pipe', 'on'],
  ['getReader', 'locked'],
  ['getWriter', 'locked'],
  ['releaseLock', 'closed'],
  ['readable', 'writable', Symbol.toStringTag],
];

interface Place {
  readonly value: object;
  readonly holder?: Place;
  readonly step?: PathStep;
}

type Members = Record<string | symbol, unknown>;

/** What messages call the instances of each prototype, or `null` if they can be shared. */
const nouns = new WeakMap<object, string | null>();

/**
 * What in a value can be used only once, such as "result.file is a stream". It looks at the levels
 * nearest to the top first, for a bounded time, and never throws.
 */
export function singleUsePartOf(value: unknown, root: string): string | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const places: Place[] = [{ value }];
  const seen = new Set<object>([value]);
  let left = MOST.inAll;
  for (const holder of places) {
    try {
      const noun = nounOf(holder.value);
      if (noun) return `${pathOf(root, stepsTo(holder))} is ${noun}`;
      // A nested emitter, such as a client or a pool, is shared as a whole, whatever streams it has.
      if (left <= 0 || (holder.holder && holder.value instanceof EventEmitter)) continue;
      forEachMember(holder.value, Math.min(left, MOST.inOneObject), (member, step) => {
        left--;
        if (typeof member !== 'object' || member === null || seen.has(member)) return;
        seen.add(member);
        if (!isConnection(member)) places.push({ value: member, holder, step });
      });
    } catch {
      // An object that throws when it is looked at, such as a revoked Proxy, is none of these.
    }
  }
  return undefined;
}

function isConnection(value: object): boolean {
  return value instanceof Socket || value instanceof OutgoingMessage;
}

function stepsTo(place: Place): PathStep[] {
  const steps: PathStep[] = [];
  for (let at = place; at.holder; at = at.holder) steps.push(at.step!);
  return steps.reverse();
}

function nounOf(value: object): string | null {
  // An iterator that is written as a literal has its methods on itself.
  const next: unknown = Object.getOwnPropertyDescriptor(value, 'next')?.value;
  if (typeof next === 'function') return classify(value as Members, value);
  const prototype = Object.getPrototypeOf(value) as object | null;
  // Most objects are literals.
  if (prototype === null || Object.getPrototypeOf(prototype) === null) return null;
  let noun = nouns.get(prototype);
  if (noun === undefined) nouns.set(prototype, (noun = classify(value as Members, prototype)));
  return noun;
}

// Goes by methods and not by `instanceof`, since libraries and other realms have their own classes.
function classify(value: Members, methods: object): string | null {
  const has = (...names: (string | symbol)[]) => names.every((name) => name in methods);
  if (has('getStream', 'getHeaders')) return 'a StreamableFile';
  if (has('bodyUsed')) return has('status') ? 'a Response' : 'a Request';
  if (STREAM_METHODS.some((names) => has(...names))) return 'a stream';
  return has('next') && isIterator(value) ? 'an iterator' : null;
}

/** A page of rows may have `next()` too, and can be iterated again and again. */
function isIterator(value: Members): boolean {
  if (Symbol.asyncIterator in value) return true;
  const iterate = value[Symbol.iterator];
  if (typeof iterate === 'function') return iterate.call(value) === value;
  const names = Object.keys(value);
  return names.length > 0 && names.every((name) => ['next', 'return', 'throw'].includes(name));
}
