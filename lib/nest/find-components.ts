import { namesOwnSteps } from '../container/one-class.js';
import { isRunnerWithSteps } from '../container/workflow-runner.js';
import { declaredSteps, isComponent } from '../decorators/declarations.js';
import type { Report } from '../model/errors.js';
import type { Class } from '../support/classes.js';
import { listed, nameOf } from '../support/text.js';
import { type AppView, type NestModule, visibleFrom } from './app-view.js';
import { behindAlias, componentOf, isSingleton, type Provider } from './providers.js';
import { importsFeatureFor } from './registration.js';

/** A provider, or a class of static steps that no module provides. */
export type Included = Provider | Class;

/** A component, with the provider that makes it. A class of static steps may have none. */
export interface Found {
  readonly component: Class;
  readonly provider: Provider | undefined;
}

/** The provider of a runner class that has steps, if one of these modules lists it. */
export function listingOf(runner: Class, modules: readonly NestModule[]): Provider | undefined {
  if (!isRunnerWithSteps(runner)) return undefined;
  return modules.map(({ providers }) => providers.get(runner)).find(Boolean);
}

/** Another listed runner in the same module, whose provider has the same class or factory. */
export function twinOf(listing: Provider): Provider | undefined {
  return [...listing.host!.providers.values()].find(
    (other) => other !== listing && other.metatype === listing.metatype && isListing(other),
  );
}

function isListing({ token, host }: Provider): boolean {
  return isRunnerWithSteps(token) && importsFeatureFor(host!, token);
}

/** What a workflow can take from these modules: all but the classes that are workflows themselves. */
export function offeredBy(app: AppView, modules: readonly NestModule[]): Provider[] {
  return app.providersOf(modules).filter((it) => !isWorkflow(it) && !isWorkflow(behindAlias(it)));
}

/** A class that names its own steps is a workflow even if its `forFeature()` was forgotten. */
function isWorkflow(provider: Provider): boolean {
  const classes = [provider.token, provider.inject ? undefined : provider.metatype];
  return isListing(provider) || classes.filter(isRunnerWithSteps).some(namesOwnSteps);
}

/** The providers that `include` stands for, or else those of the importing module. */
export function includedProviders(
  app: AppView,
  hosts: readonly NestModule[],
  include: readonly Class[] | undefined,
  report: Report,
): Included[] {
  if (include) return include.flatMap((entry) => providersFor(entry, app, hosts, report));
  if (hosts.length > 1) {
    report(
      'INVALID_OPTIONS',
      `One forFeature() result is imported by ${listed(hosts.map(({ name }) => name))}.`,
      'Import it in one module, which says exports: [TypedWorkflowModule] and may be @Global(),',
      'or set "include".',
    );
  }
  return offeredBy(app, hosts);
}

export function componentsAmong(included: readonly Included[]): Found[] {
  const providers = included.filter((entry) => typeof entry !== 'function');
  const direct = new Set(providers.filter((provider) => behindAlias(provider) === provider));
  const holders = new Map<unknown, Provider>();

  return included.flatMap((entry): Found | [] => {
    if (typeof entry === 'function') return { component: entry, provider: undefined };
    const provider = behindAlias(entry);
    const component = componentOf(provider) ?? componentOf(entry);
    if (!component) return [];
    // An alias or a shared instance is the same component again, so it is left out.
    if (provider !== entry) {
      if (direct.has(provider)) return [];
      direct.add(provider);
    }
    if (isSingleton(provider) && provider.instance) {
      if ((holders.get(provider.instance) ?? provider) !== provider) return [];
      holders.set(provider.instance, provider);
    }
    return { component, provider };
  });
}

function providersFor(
  entry: Class,
  app: AppView,
  hosts: readonly NestModule[],
  report: Report,
): Included[] {
  const modules = app.modules.filter(({ metatype }) => metatype === entry);
  if (modules.length > 0) return offeredBy(app, modules);

  const visible = visibleFrom(hosts, entry);
  const providers = visible
    ? [visible]
    : app.providersOf().filter((other) => other.token === entry || componentOf(other) === entry);
  if (providers.some((provider) => componentOf(behindAlias(provider)))) return providers;
  if (isComponent(entry) && declaredSteps(entry).every(({ isStatic }) => isStatic)) return [entry];

  const name = nameOf(entry);
  const [what, fix] =
    providers.length > 0
      ? ['has no steps', 'Mark its methods with @TwEntrypoint(), or take it off the list.']
      : [
          'is neither a module nor a provider of this app',
          `Add ${name} to a module's "imports" or "providers".`,
        ];
  report('INVALID_OPTIONS', `"include" lists ${name}, which ${what}.`, fix);
  return [];
}
