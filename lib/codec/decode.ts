import { MAX_DEPTH } from './encode.js';
import type { KnownClasses } from './known-classes.js';

/**
 * The value that `encode` was given. It calls no constructor and no setter, and throws on
 * anything that `encode` could not have written with these classes.
 */
export function decode(root: unknown, classes: KnownClasses): unknown {
  const seen: object[] = [];
  const remember = <T extends object>(made: T): T => (seen.push(made), made);

  function value(encoded: unknown, depth: number): unknown {
    if (typeof encoded !== 'object' || encoded === null) return encoded;
    if (!Array.isArray(encoded) || depth > MAX_DEPTH + 1) throw malformed();
    const [tag, ...contents] = encoded as unknown[];
    const inner = (member: unknown) => value(member, depth + 1);
    switch (tag) {
      case 'Undefined':
        return undefined;
      case 'Number':
        return Number(text(contents[0]));
      case 'BigInt':
        return BigInt(text(contents[0]));
      case 'Ref':
        if (typeof contents[0] !== 'number' || !seen[contents[0]]) throw malformed();
        return seen[contents[0]];
      case 'Date':
        return remember(new Date(typeof contents[0] === 'number' ? contents[0] : NaN));
      case 'Buffer':
        return remember(Buffer.from(text(contents[0]), 'base64'));
      case 'Uint8Array':
        return remember(new Uint8Array(Buffer.from(text(contents[0]), 'base64')));
      case 'Array':
        return contents.reduce<unknown[]>(
          (all, each) => (all.push(inner(each)), all),
          remember([]),
        );
      case 'Set':
        return contents.reduce<Set<unknown>>(
          (all, each) => all.add(inner(each)),
          remember(new Set()),
        );
      case 'Map':
        return fill(remember(new Map()), contents, (map, key, each) =>
          map.set(inner(key), inner(each)),
        );
      case 'Object':
        return record(Object.prototype, contents, inner);
      case 'Bare':
        return record(null, contents, inner);
      case 'Instance': {
        const type = classes.named(text(contents[0]));
        if (!type) throw new Error(`The class ${text(contents[0])} is not known.`);
        return record(type.prototype as object, contents.slice(1), inner);
      }
      default:
        throw malformed();
    }
  }

  // Defined, never assigned, so that `__proto__` and names with setters stay plain data.
  function record(prototype: object | null, pairs: unknown[], inner: (each: unknown) => unknown) {
    return fill(remember(Object.create(prototype) as object), pairs, (made, name, each) =>
      Object.defineProperty(made, text(name), { ...DATA, value: inner(each) }),
    );
  }

  return value(root, 0);
}

const DATA = { enumerable: true, writable: true, configurable: true };

function fill<T>(
  made: T,
  pairs: unknown[],
  put: (made: T, key: unknown, each: unknown) => void,
): T {
  if (pairs.length % 2 !== 0) throw malformed();
  for (let i = 0; i < pairs.length; i += 2) put(made, pairs[i], pairs[i + 1]);
  return made;
}

function text(encoded: unknown): string {
  if (typeof encoded !== 'string') throw malformed();
  return encoded;
}

function malformed(): Error {
  return new Error('The stored value is malformed.');
}
