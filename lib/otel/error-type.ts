import { WorkflowError } from '../model/errors.js';

/** What `error.type` is when nothing better is known. */
const UNKNOWN = '_OTHER';
const LIKE_A_CLASS = /^[A-Z]\w{0,63}$/;

/** A name for a kind of error with few possible values, as `error.type` asks. */
export function errorType(error: unknown): string {
  if (error instanceof WorkflowError) return error.code;
  if (typeof error !== 'object' || error === null) return UNKNOWN;
  const classes = classNamesOf(error);
  // Only an error's `name` is used. That of another thrown object may be data, such as a person's.
  if (classes.includes('Error')) {
    const { name } = error as { name: unknown };
    // An error's own name, such as AbortError, says more than its class. An inherited name says less.
    if (typeof name === 'string' && LIKE_A_CLASS.test(name) && !classes.includes(name)) return name;
  }
  return classes.find((name) => name !== 'Object') ?? UNKNOWN;
}

/** From the object's own class up. */
function classNamesOf(value: object): string[] {
  const prototype = Object.getPrototypeOf(value) as { constructor?: unknown } | null;
  if (prototype === null) return [];
  const { constructor } = prototype;
  const own = typeof constructor === 'function' && constructor.name ? [constructor.name] : [];
  return [...own, ...classNamesOf(prototype)];
}
