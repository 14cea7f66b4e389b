/** A value that may be absent. Check `hasValue`, or use `value ?? fallback`. */
export type Option<T> =
  | { readonly hasValue: true; readonly value: T }
  | { readonly hasValue: false; readonly value: undefined };

const NONE: Option<never> = Object.freeze({ hasValue: false, value: undefined });

/** Makes options. They are plain objects, so they compare and serialise as they look. */
export const Option = {
  /** An option that holds `value`. */
  some<T>(this: void, value: T): Option<T> {
    return { hasValue: true, value };
  },
  /** The option that holds nothing. */
  none<T = never>(this: void): Option<T> {
    return NONE;
  },
  /** None for `null` and `undefined`. `0`, `''` and `false` are values. */
  from<T>(this: void, value: T | null | undefined): Option<T> {
    return value === undefined || value === null ? NONE : { hasValue: true, value };
  },
};

/** The value in whatever `optional()` accepts, or `undefined` for none. */
export function unwrapOptional(offered: unknown): unknown {
  return (isOption(offered) ? offered.value : offered) ?? undefined;
}

// By shape, since the compiler accepts a literal as an Option.
function isOption(value: unknown): value is Option<unknown> {
  return (
    typeof (value as Partial<Option<unknown>> | null | undefined)?.hasValue === 'boolean' &&
    isPlainObject(value) &&
    Object.keys(value).every((key) => key === 'hasValue' || key === 'value')
  );
}

function isPlainObject(value: unknown): value is object {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
