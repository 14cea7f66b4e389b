// The values of cache format 2. Property names are written once for each kind of record, so rows
// take about half the text of JSON, and a setter is looked for once and not in every row.
import { decode, type Layout, malformed, readHead, text } from './decode.js';
import { encode, type Encoded, type Notation } from './encode.js';
import type { KnownClasses } from './known-classes.js';

/** The value, then the layouts that its records refer to by number. */
export type Packed = [value: Encoded, ...layouts: string[][]];

/** Takes and refuses the same values as `encode`. */
export function pack(value: unknown, classes: KnownClasses): Packed {
  const layouts: string[][] = [];
  const numbers = new Map<string, number>();
  let latest = 0;
  const notation: Notation = {
    record(head, names, values) {
      const layout = head.concat(names);
      // Most records are rows, with the layout of the one before.
      if (!isSame(layout, layouts[latest])) {
        const key = JSON.stringify(layout);
        if (!numbers.has(key)) numbers.set(key, layouts.push(layout) - 1);
        latest = numbers.get(key)!;
      }
      return [latest, ...values];
    },
    array: (members) => asRows(members) ?? ['Array', ...members],
  };
  const encoded = encode(value, classes, { notation });
  return [encoded, ...layouts];
}

function isSame(layout: string[], other: string[] | undefined): boolean {
  return layout.length === other?.length && layout.every((part, i) => part === other[i]);
}

/** Writes records that all have one layout as one flat list, which parses faster than many lists. */
function asRows(members: Encoded[]): Encoded | undefined {
  const [first] = members;
  if (!Array.isArray(first) || typeof first[0] !== 'number' || first.length === 1) return undefined;
  const rows: Encoded[] = ['Rows', first[0]];
  for (const member of members) {
    if (!Array.isArray(member) || member[0] !== first[0]) return undefined;
    for (let i = 1; i < member.length; i++) rows.push(member[i]!);
  }
  return rows;
}

/** The value that `pack` was given, from its parsed JSON. As safe and as strict as `decode`. */
export function unpack(packed: unknown, classes: KnownClasses): unknown {
  return unpacker(packed, classes)();
}

/**
 * Each call of the result unpacks the value anew, with objects of its own. That is quicker if it
 * is given the `json` that `packed` was parsed from.
 */
export function unpacker(packed: unknown, classes: KnownClasses, json?: string): () => unknown {
  if (!Array.isArray(packed) || packed.length === 0) throw malformed();
  const layouts: Layout[] = [];
  for (let i = 1; i < packed.length; i++) layouts.push(readLayout(packed[i], classes));
  // Without its opening quote, since a search for such a common character is slow.
  const options = { layouts, hasRefs: json?.includes('Ref"') ?? true };
  return () => decode(packed[0], classes, options);
}

function readLayout(layout: unknown, classes: KnownClasses): Layout {
  if (!Array.isArray(layout)) throw malformed();
  const { prototype, start } = readHead(layout, classes);
  const names = layout.slice(start).map(text);
  const isAssignable = prototype === null || !names.some((name) => name in prototype);
  return { prototype, names, isAssignable, uses: 0, maker: undefined };
}
