import { declaredInjections } from '../decorators/declarations.js';
import type { Owner } from '../run/scope.js';
import type { Class } from '../support/classes.js';
import { andThen, mapInTurn, type MaybePromise, orElse } from '../support/maybe-async.js';
import type { Injector } from './resolver.js';

const injected = new WeakMap<object, Map<Class, unknown>>();

/** Calls the components' `@TwInject()` methods, unless that has been done. */
export function injectStatics(
  components: readonly Class[],
  injector: Injector,
): MaybePromise<unknown> {
  const done = injected.get(injector.owner) ?? new Map<Class, unknown>();
  injected.set(injector.owner, done);

  return mapInTurn(components, (component) => {
    if (done.has(component)) return done.get(component);
    const work = orElse(
      () => inject(component, injector),
      (error) => {
        done.delete(component);
        throw error;
      },
    );
    done.set(component, work);
    return work;
  });
}

function inject(component: Class, injector: Injector): MaybePromise<unknown> {
  return mapInTurn([...declaredInjections(component)], ([method, dependencies]) =>
    andThen(
      mapInTurn(dependencies, (dependency) => injector.resolveDependency(dependency, component)),
      (args) => (component as unknown as Owner)[method]!(...args),
    ),
  );
}
