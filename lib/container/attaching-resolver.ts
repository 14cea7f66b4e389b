import type { Class, ProviderToken } from '../support/classes.js';
import { andThen } from '../support/maybe-async.js';
import type { IResolver } from './resolver.js';
import { attach, attachedWorkflow } from './workflow-runner.js';
import type { Workflow } from './workflow.js';

/**
 * The same resolver, but each instance of the runner class gets the builder's workflow, so that a
 * step can call `this.run()` or `this.invalidate()`. An instance that has a workflow keeps it.
 */
export function attachingResolver(
  resolver: IResolver,
  runner: Class,
  workflow: () => Workflow,
): IResolver {
  const resolveFrom =
    (source: Pick<IResolver, 'resolve'>) =>
    <T>(token: ProviderToken<T>) =>
      andThen(source.resolve(token), (made) => {
        const isDetached = made instanceof runner && !attachedWorkflow(made);
        if (isDetached) attach(made as object, workflow());
        return made;
      }) as T | Promise<T>;

  return {
    resolve: resolveFrom(resolver),
    isSingleton: (component) => resolver.isSingleton?.(component) ?? false,
    createScope(options) {
      const scope = resolver.createScope(options);
      return { resolve: resolveFrom(scope), dispose: () => scope.dispose() };
    },
  };
}
