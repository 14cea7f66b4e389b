import { checkWorkflow, type Definition } from '../container/definition.js';
import { signatureOf, WorkflowRunner } from '../container/workflow-runner.js';
import { declaredInjections } from '../decorators/declarations.js';
import { notReadyError, type Report, type Warn } from '../model/errors.js';
import type { Class } from '../support/classes.js';
import { isRecord } from '../support/objects.js';
import { classList } from '../support/option-rules.js';
import { AppHints } from './app-hints.js';
import { listed, nameOf } from '../support/text.js';
import type { AppView, NestModule } from './app-view.js';
import { checkRegistration } from './check-registration.js';
import { injectsRequest, requestNeedsOf } from './dependencies.js';
import { FeatureSettings } from './feature-settings.js';
import { componentsAmong, type Included, includedProviders } from './find-components.js';
import { checkInjections, NestResolver } from './nest-resolver.js';
import { behindAlias, componentOf, isPending, labelOf, type Provider } from './providers.js';
import { Registration } from './registration.js';

/** One workflow as an app registered it. */
export class Feature {
  /** Counts up in the order of registration. */
  readonly id: number;
  readonly name: string;
  readonly runner: Class;
  /** The modules that import it: one, unless they share a result of `forFeature()`. */
  readonly hosts: readonly NestModule[];
  readonly settings: FeatureSettings;
  readonly resolver: NestResolver;
  private readonly registration: Registration;

  constructor(
    private readonly app: AppView,
    private readonly module: NestModule,
  ) {
    this.registration = module.providers.get(Registration)!.instance as Registration;
    const { id, options, runner } = this.registration;
    this.id = id;
    this.runner = runner;
    this.hosts = app.importersOf(module);
    const runnerName = runner === WorkflowRunner ? undefined : runner.name;
    this.name = String(options.name || runnerName || this.hosts[0]?.name || 'Workflow');
    this.settings = new FeatureSettings(app, this.registration, module, this.hosts);
    this.resolver = new NestResolver(app, this.name, [...this.hosts, module]);
  }

  /** Nest takes the modules of a lazy load that failed out again. */
  get isInApp(): boolean {
    return this.app.modules.includes(this.module);
  }

  /** Reports every problem. What it returns makes the definition, if there was none. */
  check(all: readonly Feature[], report: Report): () => Definition {
    const { app, name, hosts, registration, resolver } = this;
    const { options } = registration;
    checkRegistration(registration, app, report);

    const include = classList.accepts(options.include ?? []) ? options.include : [];
    const included = includedProviders(app, hosts, include, report);
    this.requireBuilt([...this.settings.providers, ...included.flatMap(mayHaveSteps)]);
    const found = componentsAmong(included);
    const components = found.map(({ component }) => component);
    resolver.use(found);

    for (const component of components) {
      const dependencies = [...declaredInjections(component).values()].flat();
      this.requireBuilt(dependencies.flatMap((d) => resolver.providerOf(d, component) ?? []));
      checkInjections(component, resolver, report);
    }

    const signature = this.runner === WorkflowRunner ? options : signatureOf(this.runner);
    const sources = include ?? hosts.map(({ metatype }) => metatype);
    const source = {
      name,
      hasOwnName: options.name !== undefined,
      components,
      signature: isRecord(signature) ? signature : {},
      prune: options.prune,
      hintProvider: new AppHints(app, sources, included),
      settings: this.settings.read(report),
      checkCacheable: (component: Class) =>
        refuseRequest(resolver.providers.get(component), report),
      checkTaken: (taken: ReadonlySet<Class>, warn: Warn) =>
        include ?? this.warnOfSharedSteps(taken, all, warn),
    };
    return checkWorkflow(source, report);
  }

  /** Without `include`, a workflow takes every component of its module, whoever it was meant for. */
  private warnOfSharedSteps(taken: ReadonlySet<Class>, all: readonly Feature[], warn: Warn): void {
    for (const other of all) {
      const { include } = other.registration.options;
      const shared = Array.isArray(include)
        ? [...taken].filter((own) => include.includes(own))
        : [];
      if (shared.length === 0) continue;
      const rest = [...taken].filter((own) => !shared.includes(own));
      const names = (rest.length > 0 ? rest : shared).map(nameOf).join(', ');
      warn(
        'SHARED_STEPS',
        `It has no "include", so it also runs the steps of ${listed(shared.map(nameOf))}, which workflow "${other.name}" includes.`,
        `List the components that are meant for it, as in include: [${names}].`,
      );
    }
  }

  private requireBuilt(providers: readonly Provider[]): void {
    const pending = this.app.isPreview ? undefined : providers.find(isPending);
    if (pending) throw notReadyError(this.name, `Nest was still making ${labelOf(pending)}`);
  }
}

/** A factory's class shows only once it has run. */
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
