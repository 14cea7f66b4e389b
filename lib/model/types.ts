import { type Class, isClass } from '../support/classes.js';
import { Named, nameOf } from '../support/text.js';
import type { Option } from './option.js';

declare const carries: unique symbol;

/** Stands for a type that has no class at run time. Made by `token`, `listOf` and `mapOf`. */
export interface TwToken<T> {
  readonly name: string;
  readonly [carries]: T;
}

/** What links steps. Types are compared by identity, never by name or inheritance. */
export type TwType = Class | TwToken<unknown> | BigIntConstructor;

/** A source whose value may be absent. Made by `optional`. */
export interface TwOptional<K> {
  readonly optional: K;
}

/** A parameter that takes a list one item at a time. Made by `each`. */
export interface TwEach<K> {
  readonly each: K;
}

export class Token extends Named implements TwToken<never> {
  declare readonly [carries]: never;

  constructor(
    name: string,
    readonly kind: 'named' | 'list' | 'map',
    /** The item of a list, or the key and value of a map. */
    readonly parts: readonly TwType[] = [],
  ) {
    super(name);
  }
}

/**
 * A type for an interface, a Prisma row or a zod type. Every call makes a new one.
 *
 * @example export const Customer = token<Customer>('Customer');
 */
export function token<T>(name: string): TwToken<T> {
  return new Token(String(name), 'named');
}

const lists = new WeakMap<TwType, Token>();
const maps = new WeakMap<TwType, WeakMap<TwType, Token>>();

/** The type of an array of `item`. The same on every call. */
export function listOf<K extends TwType>(item: K): TwToken<Value<K>[]> {
  return intern(lists, item, () => new Token(`listOf(${nameOf(item)})`, 'list', [item]));
}

/** The type of a `Map` from `key` to `value`. The same on every call. */
export function mapOf<K extends TwType, V extends TwType>(
  key: K,
  value: V,
): TwToken<Map<Value<K>, Value<V>>> {
  const make = () => new Token(`mapOf(${nameOf(key)}, ${nameOf(value)})`, 'map', [key, value]);
  return intern(
    intern(maps, key, () => new WeakMap()),
    value,
    make,
  );
}

export function isType(value: unknown): value is TwType {
  return isClass(value) || value instanceof Token;
}

/** The type itself, and those inside it if it is a list or a map. */
export function typesWithin(type: TwType): TwType[] {
  return type instanceof Token ? [type, ...type.parts.flatMap(typesWithin)] : [type];
}

export function partsOf(type: TwType | undefined, kind: 'list' | 'map'): readonly TwType[] {
  return type instanceof Token && type.kind === kind ? type.parts : [];
}

// A value that is not a type is let through, so that start-up can report it with its step's name.
function intern<V>(known: WeakMap<TwType, V>, type: TwType, make: () => V): V {
  if (!isType(type)) return make();
  if (!known.has(type)) known.set(type, make());
  return known.get(type)!;
}

// From declared types to the values that they stand for. Nothing below exists at run time.

export type Slot = TwType | TwOptional<TwType>;
export type Slots = Slot | readonly Slot[];

/** What is received for `K`. */
// prettier-ignore
export type Value<K> =
  K extends TwOptional<infer Inner> ? Option<Value<Inner>>
  : K extends NumberConstructor ? number
  : K extends StringConstructor ? string
  : K extends BooleanConstructor ? boolean
  : K extends BigIntConstructor ? bigint
  : K extends TwToken<infer T> ? T
  : K extends Class<infer T> ? T
  : never;

/** What may be given for `K`. */
export type Offered<K> =
  K extends TwOptional<infer Inner> ? Value<K> | Value<Inner> | null | undefined : Value<K>;

// prettier-ignore
export type Result<S> =
  S extends undefined ? void
  : S extends readonly unknown[] ? { readonly [I in keyof S]: Offered<S[I]> }
  : Offered<S>;
