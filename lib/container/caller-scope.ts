// A runner class that is request-scoped or transient runs its steps on the instance that was called.
import type { RunOptions } from '../model/settings.js';
import type { ComponentSource } from '../run/scope.js';
import type { Class } from '../support/classes.js';
import type { IResolver, IScopedResolver } from './resolver.js';

const CALLER = Symbol('caller');

type WithCaller = RunOptions & { readonly [CALLER]?: object };

export function withCaller(
  options: RunOptions | undefined,
  caller: object | undefined,
): WithCaller {
  // By name, since a spread would miss a getter, such as the signal of an AbortController.
  const { signal, request, contextId, cache, parent } = options ?? {};
  return { ...options, signal, request, contextId, cache, parent, [CALLER]: caller };
}

/** The components of one run. A cache load and a job have no caller, so they make the runner too. */
export function scopeFor(
  options: WithCaller | undefined,
  runner: Class | undefined,
  resolver: IResolver,
): ComponentSource {
  const caller = options?.[CALLER];
  if (!runner || !(caller instanceof runner)) return resolver.createScope(options);

  let others: IScopedResolver | undefined;
  return {
    resolve: (component) =>
      component === runner ? caller : (others ??= resolver.createScope(options)).resolve(component),
    dispose: () => others?.dispose(),
  };
}
