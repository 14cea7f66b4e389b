let generated = 0;

/**
 * Compiles a function for one target, since V8 specialises code that only ever sees one.
 * `source` must hold no text of the user's: names and objects reach it through `scope`.
 * Gives `undefined` if code generation is turned off.
 */
export function generate<F>(source: string, scope: Record<string, unknown>): F | undefined {
  // The count keeps sources apart. V8 would share its feedback between equal ones.
  const name = `generated${++generated}`;
  const body = `'use strict'; const ${name} = ${source}; return ${name};`;
  try {
    // eslint-disable-next-line no-new-func, @typescript-eslint/no-implied-eval -- see above
    const make = new Function(...Object.keys(scope), body) as (...scope: unknown[]) => F;
    return make(...Object.values(scope));
  } catch {
    // As under --disallow-code-generation-from-strings.
    return undefined;
  }
}
