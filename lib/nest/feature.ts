import { checkWorkflow, type Definition } from '../container/definition.js';
import { hasStepName } from '../container/one-class.js';
import { isRunnerWithSteps, signatureOf, WorkflowRunner } from '../container/workflow-runner.js';
import { declaredInjections } from '../decorators/declarations.js';
import type { Signature } from '../graph/compile.js';
import {
  notReadyError,
  type ProblemCode,
  type Report,
  type Warn,
  type Warning,
} from '../model/errors.js';
import type { Class } from '../support/classes.js';
import { ignore } from '../support/maybe-async.js';
import { isRecord } from '../support/objects.js';
import { classList } from '../support/option-rules.js';
import { AppHints } from './app-hints.js';
import type { AppView, NestModule } from './app-view.js';
import { checkListing, checkRegistration } from './check-registration.js';
import { injectsRequest, requestNeedsOf } from './dependencies.js';
import { FeatureSettings } from './feature-settings.js';
import { componentsAmong, type Included, includedProviders, listingOf } from './find-components.js';
import { addExport, removeProvider } from './nest-internals.js';
import { checkInjections, NestResolver } from './nest-resolver.js';
import { behindAlias, componentOf, isPending, labelOf, type Provider } from './providers.js';
import { type Registration, registrationOf } from './registration.js';
import {
  type Sharer,
  takenRunnerWarnings,
  warnOfIncludedElsewhere,
  wholeModuleWarning,
} from './shared-steps.js';

/** The problems that a workflow may get from taking the steps of another. */
const LINK_PROBLEMS: readonly ProblemCode[] = [
  'DUPLICATE_PRODUCER',
  'MISSING_PRODUCER',
  'UNUSED_RESULT',
  'UNUSED_INPUT',
  'CYCLE',
];

/** One workflow as an app registered it. */
export class Feature implements Sharer {
  /** Counts up in the order of registration. */
  readonly id: number;
  readonly name: string;
  readonly runner: Class;
  /** The modules that import it: one, unless they share a result of `forFeature()`. */
  readonly hosts: readonly NestModule[];
  /** The provider of the runner class, if that is its own component. */
  readonly listing: Provider | undefined;
  readonly settings: FeatureSettings;
  readonly resolver: NestResolver;
  private readonly registration: Registration;
  /** The provider that `forFeature()` has for the runner. */
  private readonly ownProvider: Provider | undefined;

  constructor(
    private readonly app: AppView,
    /** The module that `forFeature()` made. */
    readonly module: NestModule,
  ) {
    this.registration = registrationOf(module)!;
    const { id, options, runner } = this.registration;
    this.id = id;
    this.runner = runner;
    this.hosts = app.importersOf(module);
    this.listing = listingOf(runner, this.hosts);
    this.ownProvider = module.providers.get(runner);
    const runnerName = runner === WorkflowRunner ? undefined : runner.name;
    this.name = String(options.name || runnerName || this.hosts[0]?.name || 'Workflow');
    this.settings = new FeatureSettings(app, this.registration, module, this.hosts);
    this.resolver = new NestResolver(app, this.name, [...this.hosts, module]);
  }

  /** False after a lazy load has failed, since Nest then removes its modules. */
  get isInApp(): boolean {
    return this.app.modules.includes(this.module);
  }

  get signature(): Signature {
    return this.runner === WorkflowRunner ? this.registration.options : signatureOf(this.runner);
  }

  get include(): unknown {
    return this.registration.options.include;
  }

  get takesWholeModule(): boolean {
    return !this.listing && this.include === undefined && !this.registration.options.prune;
  }

  /**
   * The instances of a listed runner class that Nest holds for the whole app. There are two after
   * `overrideProvider()`, which replaces our provider as well as the user's.
   */
  get listedInstances(): WorkflowRunner[] {
    const providers = this.listing ? [this.listing, this.ownProvider] : [];
    return providers
      .map((it): unknown => it?.instance)
      .filter((it) => it instanceof WorkflowRunner);
  }

  /**
   * `forFeature()` always provides the runner, since it cannot know whether the user's module does
   * too. If that module does, this removes our provider, which `app.get()` would otherwise pick.
   */
  withdrawRunnerIfListed(): void {
    const { listing, module, runner } = this;
    if (!listing) return;
    removeProvider(module, runner);
    // With `exports: [TypedWorkflowModule]`, other modules reached the runner through our provider.
    // Controllers and lazy modules may not have looked it up yet, so they get the listed one.
    if (listing.host!.exports.has(module.metatype)) addExport(listing.host!, runner);
  }

  /** Reports every problem. What it returns makes the definition, if there was none. */
  check(all: readonly Feature[], reportPlainly: Report): () => Definition {
    const { app, name, hosts, listing, registration, resolver, signature } = this;
    const { options } = registration;
    const unlisted = this.unlistedWarning();
    // An output can name only the steps of a listed class. If it names a step of an unlisted one,
    // that is the only problem reported, since the others would follow from it.
    const mustBeListed = unlisted && hasStepName(signature.output);
    if (mustBeListed) reportPlainly(unlisted.code, unlisted.what, ...unlisted.fixes);
    const report = mustBeListed ? ignore : blaming(unlisted, reportPlainly);
    checkRegistration(registration, listing !== undefined, app, report);

    const named = classList.accepts(options.include ?? []) ? options.include : [];
    const include = listing ? (named ?? []) : named;
    const others = includedProviders(app, hosts, include, report);
    const included = listing ? [listing, ...others.filter((other) => other !== listing)] : others;
    this.requireBuilt([...this.settings.providers, ...included.flatMap(mayHaveSteps)]);
    if (listing && !this.isOverridden) checkListing(listing, hosts, report);
    const found = componentsAmong(included);
    const components = found.map(({ component }) => component);
    resolver.use(found);

    for (const component of components) {
      const dependencies = [...declaredInjections(component).values()].flat();
      this.requireBuilt(dependencies.flatMap((d) => resolver.providerOf(d, component) ?? []));
      checkInjections(component, resolver, report);
    }

    const shared = wholeModuleWarning(this, all, components);
    const runner = listing && components[0];
    const takenRunners = takenRunnerWarnings(found, [this.runner, runner, ...(include ?? [])]);
    const sources = include ?? hosts.map(({ metatype }) => metatype);
    const source = {
      name,
      hasOwnName: options.name !== undefined,
      components,
      runner,
      warnings: [unlisted, shared, ...takenRunners].filter((warning) => warning !== undefined),
      signature: isRecord(signature) ? signature : {},
      prune: options.prune,
      hintProvider: new AppHints(app, sources, included),
      settings: this.settings.read(report),
      checkCacheable: (component: Class) =>
        refuseRequest(resolver.providers.get(component), report),
      checkTaken: (taken: ReadonlySet<Class>, warn: Warn) =>
        include ?? warnOfIncludedElsewhere(taken, all, warn),
    };
    return checkWorkflow(source, blaming(shared, report, LINK_PROBLEMS));
  }

  /** A runner with steps that is not listed still works as a plain one, which is rarely meant. */
  unlistedWarning(): Warning | undefined {
    if (this.listing || !isRunnerWithSteps(this.runner)) return undefined;
    const { name } = this.runner;
    const module = this.hosts[0]?.name ?? 'its module';
    return {
      code: 'UNLISTED_RUNNER',
      what: `${name} has steps, but is not in the "providers" of ${module}, so it is not its own component.`,
      fixes: [`Add it there: providers: [${name}].`],
      passesStrict: true,
    };
  }

  /** Whether `overrideProvider()` has replaced a listed runner. A mock needs no workflow. */
  private get isOverridden(): boolean {
    return this.listing?.metatype === this.ownProvider?.metatype;
  }

  private requireBuilt(providers: readonly Provider[]): void {
    const pending = this.app.isPreview ? undefined : providers.find(isPending);
    if (pending) throw notReadyError(this.name, `Nest was still making ${labelOf(pending)}`);
  }
}

/** Puts a warning in front of the fixes of each problem that it may have caused. */
function blaming(
  warning: Warning | undefined,
  report: Report,
  codes?: readonly ProblemCode[],
): Report {
  if (!warning) return report;
  return (code, what, ...fixes) => {
    const isCaused = code !== warning.code && (codes?.includes(code) ?? true);
    report(code, what, ...(isCaused ? [warning.what, ...warning.fixes] : []), ...fixes);
  };
}

/** Any factory may make a component, since its class is known only once it has run. */
function mayHaveSteps(entry: Included): Provider[] {
  if (typeof entry === 'function') return [];
  const provider = behindAlias(entry);
  return provider.inject || componentOf(provider) ? [provider] : [];
}

function refuseRequest(provider: Provider | undefined, report: Report): void {
  const need = provider && requestNeedsOf(provider)[0];
  if (!need) return;
  report(
    'INVALID_OPTIONS',
    `${labelOf(provider)} ${injectsRequest(provider, need.taker)}, but a cached workflow has no request.`,
    'Put what its steps need in the input, or take "cache" off.',
  );
}
