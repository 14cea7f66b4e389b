import fc from 'fast-check';

export class Money {
  constructor(readonly amount: unknown) {}
}
export class Weight {
  constructor(readonly amount: unknown) {}
}

// Few and alike, so that near misses are common: texts that look like a key's or the codec's own.
const text = fc.constantFrom(
  '',
  '1',
  'a',
  'n1;',
  's1:a',
  '1:a',
  '}',
  ']',
  'u',
  'Date',
  '\ud800',
  '\udc00',
  '\ufffd',
);
const name = fc.oneof(text, fc.constantFrom('amount', '__proto__', 'toString', 'length'));
const bytes = fc.array(fc.constantFrom(0, 49, 255), { maxLength: 2 });
const leaf = fc.oneof(
  text,
  fc.constantFrom(
    0,
    -0,
    1,
    0.1,
    NaN,
    Infinity,
    -Infinity,
    0n,
    1n,
    -(2n ** 70n),
    true,
    false,
    null,
    undefined,
  ),
  fc.constantFrom(0, 1, 8.64e15).map((time) => new Date(time)),
  bytes.map((list) => Buffer.from(list)),
  bytes.map((list) => new Uint8Array(list)),
);

/** Every kind of value that the default key and the codec support. */
export const supportedValue = fc.letrec((tie) => {
  const few = (item) => fc.array(item, { maxLength: 3 });
  const value = tie('value');
  return {
    value: fc.oneof(
      { maxDepth: 3 },
      leaf,
      few(value).map((items) => [...items]),
      few(value).map((items) => new Set(items)),
      few(fc.tuple(value, value)).map((pairs) => new Map(pairs)),
      few(fc.tuple(name, value)).map((pairs) => Object.fromEntries(pairs)),
      value.map((amount) => new Money(amount)),
      value.map((amount) => new Weight(amount)),
    ),
  };
}).value;

/** An equal copy, with the properties, Set members and Map entries in reverse. */
export function reordered(value) {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return value;
  if (value instanceof Date) return new Date(value);
  if (Array.isArray(value)) return value.map(reordered);
  if (value instanceof Set) return new Set([...value].reverse().map(reordered));
  if (value instanceof Map) return new Map([...value].reverse().map(reordered));
  const copy = Object.fromEntries(Object.entries(value).reverse().map(reordered));
  return Object.setPrototypeOf(copy, Object.getPrototypeOf(value));
}
