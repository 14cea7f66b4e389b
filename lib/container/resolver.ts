import type { Dependency } from '../decorators/metadata.js';
import type { RunOptions } from '../model/settings.js';
import type { Class, ProviderToken } from '../support/classes.js';

/** Connects `TwContainerBuilder` to a dependency injection container. */
export interface IResolver {
  /** Gives singleton components, `@TwInject()` parameters and a `store` token. */
  resolve<T>(token: ProviderToken<T>): T | Promise<T>;
  /** Asked once per component. Default false: it comes from each run's scope. */
  isSingleton?(component: Class): boolean;
  /** Called when a run first needs a component that is no singleton. */
  createScope(options?: RunOptions): IScopedResolver;
}

/** Makes the components of one run. */
export interface IScopedResolver {
  /** Asked at most once per component. */
  resolve<T>(token: ProviderToken<T>): T | Promise<T>;
  /** Called when the run is over. The scope disposes what it made. */
  dispose(): void | Promise<void>;
}

/** How static `@TwInject()` methods get their parameters. */
export interface Injector {
  /** Workflows with the same owner call each method once between them. */
  readonly owner: object;
  resolveDependency(dependency: Dependency, component: Class): unknown;
}

/** Disposes all, latest first, and then throws the first error. */
export async function disposeAll(instances: readonly unknown[]): Promise<void> {
  const errors: unknown[] = [];
  for (const instance of instances.toReversed() as Partial<AsyncDisposable & Disposable>[]) {
    try {
      const dispose: (() => unknown) | undefined =
        instance?.[Symbol.asyncDispose] ?? instance?.[Symbol.dispose];
      if (dispose) await dispose.call(instance);
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
}

/** Makes each component with `new`, once per run. */
export const constructingResolver: IResolver = {
  resolve: construct,
  createScope() {
    const made: unknown[] = [];
    return {
      resolve<T>(component: ProviderToken<T>) {
        const instance = construct(component);
        made.push(instance);
        return instance;
      },
      dispose: () => disposeAll(made),
    };
  },
};

function construct<T>(component: ProviderToken<T>): T {
  return new (component as new () => T)();
}
