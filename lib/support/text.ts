// Pieces of messages.
import { isClass } from './classes.js';

/** An object that messages call by its name, as they do a class. */
export abstract class Named {
  constructor(readonly name: string) {}
}

export function nameOf(value: unknown): string {
  if (isClass(value) || value instanceof Named) return value.name || 'an anonymous class';
  if (typeof value === 'function') return 'a function';
  if (Array.isArray(value)) return 'an array';
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}

export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}

export function messageOf(error: unknown): string {
  const message = (error as Partial<Error> | null | undefined)?.message;
  if (typeof message === 'string') return message || String((error as Error).name);
  return typeof error === 'object' && error !== null ? 'an object with no message' : String(error);
}

/** "A, B and C". A long list is cut short. */
export function listed(names: readonly string[]): string {
  const shown = names.length > 6 ? [...names.slice(0, 5), `${names.length - 5} more`] : names;
  return shown.length < 2 ? shown.join('') : `${shown.slice(0, -1).join(', ')} and ${shown.at(-1)}`;
}
