import type { Injector, IResolver, IScopedResolver } from '../container/resolver.js';
import { declaredInjections, isErased } from '../decorators/declarations.js';
import type { Dependency } from '../decorators/metadata.js';
import type { Report } from '../model/errors.js';
import type { RunOptions } from '../model/settings.js';
import type { Class, ProviderToken } from '../support/classes.js';
import { nameOf } from '../support/text.js';
import { type AppView, type NestModule, visibleFrom } from './app-view.js';
import { declaredTreeOf } from './dependencies.js';
import type { Found } from './find-components.js';
import { NestScope, type Recipe, recipeFor } from './nest-scope.js';
import { behindAlias, isSingleton, moduleRefOf, type Provider } from './providers.js';

/** Nest's dependency injection, as one workflow sees it. */
export class NestResolver implements IResolver, Injector {
  readonly owner: object;
  /** By component. */
  providers: ReadonlyMap<unknown, Provider | undefined> = new Map();
  private readonly recipes = new Map<unknown, Recipe>();

  constructor(
    app: AppView,
    private readonly workflow: string,
    /** Where tokens are looked up for a component that no module provides. */
    private readonly home: readonly NestModule[],
  ) {
    this.owner = app.container;
  }

  use(found: readonly Found[]): void {
    this.providers = new Map(found.map(({ component, provider }) => [component, provider]));
  }

  isSingleton(component: Class): boolean {
    return isSingleton(this.providers.get(component)!);
  }

  resolve<T>(component: ProviderToken<T>): T {
    return this.providers.get(component)!.instance as T;
  }

  /** Where the component's dependencies are looked up. */
  modulesOf(component: Class): readonly NestModule[] {
    const host = this.providers.get(component)?.host;
    return host ? [host] : this.home;
  }

  /** What the component's constructor would be given for the token. */
  providerOf({ token }: Dependency, component: Class): Provider | undefined {
    const provider = visibleFrom(this.modulesOf(component), token());
    return provider && behindAlias(provider);
  }

  /** The components, and all that is injected into them at any depth. */
  usedProviders(): Provider[] {
    return [...this.providers].flatMap(([component, provider]) => {
      const dependencies = [...declaredInjections(component).values()].flat();
      const injected = dependencies.map((it) => this.providerOf(it, component as Class));
      return [provider, ...injected].flatMap((root) => (root ? declaredTreeOf(root) : []));
    });
  }

  resolveDependency(dependency: Dependency, component: Class): unknown {
    const provider = this.providerOf(dependency, component);
    if (!provider || isSingleton(provider)) return provider?.instance;
    return moduleRefOf(provider).resolve(provider.token);
  }

  createScope(options: RunOptions | undefined): IScopedResolver {
    return new NestScope(this.workflow, this.recipeOf, options ?? {});
  }

  private readonly recipeOf = (component: unknown): Recipe => {
    if (!this.recipes.has(component)) {
      const components = new Set(this.providers.values());
      this.recipes.set(component, recipeFor(this.providers.get(component)!, components));
    }
    return this.recipes.get(component)!;
  };
}

/** Checks that Nest can give a component's `@TwInject()` methods their parameters. */
export function checkInjections(component: Class, resolver: NestResolver, report: Report): void {
  for (const [method, dependencies] of declaredInjections(component)) {
    dependencies.forEach((dependency, index) => {
      const token = dependency.token();
      const subject = `Parameter ${index + 1} of ${component.name}.${method} is ${nameOf(token)}`;
      const provider = resolver.providerOf(dependency, component);
      if (provider && !provider.isDependencyTreeStatic()) {
        report(
          'INVALID_OPTIONS',
          `${subject}, which is request-scoped.`,
          'A static method is injected once. Use a constructor and instance steps.',
        );
      } else if (!provider && !dependency.optional && !isErased(token)) {
        report(
          'INVALID_OPTIONS',
          `${subject}, which ${resolver.modulesOf(component)[0]!.name} cannot inject.`,
          'Provide it there, import a module that exports it, or mark the parameter @Optional().',
        );
      }
    });
  }
}
