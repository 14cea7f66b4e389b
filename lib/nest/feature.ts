import { isToken, SETTINGS_RULES } from '../container/check-settings.js';
import { checkWorkflow, type Definition } from '../container/definition.js';
import { isRunnerClass, signatureOf, WorkflowRunner } from '../container/workflow-runner.js';
import { declaredInjections } from '../decorators/declarations.js';
import { GRAPH_RULES } from '../graph/compile.js';
import { type Report, WorkflowError } from '../model/errors.js';
import * as is from '../model/option-rules.js';
import type { CacheOptions, WorkflowSettings } from '../model/settings.js';
import { type Class, nameOf } from '../model/types.js';
import { type AppView, behindAlias, isBuilt, isSingleton, type NestModule } from './app-view.js';
import { componentsAmong, includedProviders } from './find-components.js';
import { Registration, type WorkflowIdentity } from './module-options.js';
import { NestResolver } from './nest-resolver.js';

const IDENTITY_RULES: is.Rules = {
  ...GRAPH_RULES,
  runner: is.rule('a class that extends WorkflowRunner.for({ input, output })', isRunnerClass),
  include: is.classList,
};
const RULES = {
  forFeature: { ...IDENTITY_RULES, ...SETTINGS_RULES },
  forFeatureAsync: {
    ...IDENTITY_RULES,
    imports: is.rule('an array of modules', Array.isArray),
    inject: is.rule('an array of tokens', Array.isArray),
    useFactory: is.callback,
    useClass: is.callback,
    useExisting: is.callback,
  },
};

/** One workflow as an app registered it. */
export class Feature {
  readonly name: string;
  readonly runner: Class;
  /** The modules that import it: one, unless they share a result of `forFeature()`. */
  readonly hosts: readonly NestModule[];
  readonly resolver: NestResolver;
  private readonly registration: Registration;
  private readonly options: WorkflowIdentity;

  /** Without `settings`, the app is only previewed: none of its providers has been made. */
  constructor(
    private readonly app: AppView,
    private readonly module: NestModule,
    private readonly settings: WorkflowSettings | undefined,
  ) {
    this.registration = module.providers.get(Registration)!.instance as Registration;
    const options = (this.options = is.isRecord(this.registration.options)
      ? this.registration.options
      : {});
    this.hosts = app.importersOf(module);
    this.runner = runnerTokenOf(options);
    const namesake = this.runner === WorkflowRunner ? this.hosts[0] : this.runner;
    this.name = String(options.name || namesake?.name || 'Workflow');
    this.resolver = new NestResolver(app, this.name, [...this.hosts, module]);
  }

  /** Counts up in the order of registration. */
  get id(): number {
    return this.registration.id;
  }

  /** The cache-manager cache, or in a preview its provider. */
  get store(): unknown {
    const store = this.ownSettings.cache?.store;
    if (!isToken(store)) return store;
    const provider = this.app.visibleFrom([this.module, ...this.hosts], store);
    if (!provider || !isSingleton(provider)) return undefined;
    return this.settings ? ((provider.instance as unknown) ?? {}) : behindAlias(provider);
  }

  /** Reports every problem. What it returns makes the definition, if there was none. */
  check(report: Report): () => Definition {
    const { app, name, options, runner } = this;
    this.checkOptions(report);
    const include = is.classList.accepts(options.include ?? []) ? options.include : [];
    const included = includedProviders(app, this.hosts, include, report);
    const found = componentsAmong(included);
    this.checkIsBuilt(found.flatMap(({ provider }) => provider ?? []));
    this.checkIsBuilt(
      included.filter((entry) => typeof entry !== 'function').filter(({ inject }) => inject),
    );
    this.resolver.use(found);
    const components = found.map(({ component }) => component);
    for (const component of components) this.checkInjections(component, report);

    const { cache, concurrency, timeout } = this.ownSettings;
    const source = {
      name,
      hasOwnName: options.name !== undefined,
      components,
      signature: runner === WorkflowRunner ? options : signatureOf(runner),
      prune: options.prune,
      surroundings: app,
      settings: { cache: this.withStore(cache, report), concurrency, timeout },
    };
    return checkWorkflow(source, report);
  }

  private get ownSettings(): WorkflowSettings {
    const settings = this.registration.method === 'forFeature' ? this.options : this.settings;
    return is.isRecord(settings) ? (settings as WorkflowSettings) : {};
  }

  private checkOptions(report: Report): void {
    const { method, options: given } = this.registration;
    const options: Record<string, unknown> = this.options;
    const refuse = (what: string, fix: string) => report('INVALID_OPTIONS', what, fix);
    is.checkOptions(given, RULES[method], `${method}()`, report);

    if ('runner' in options && options.runner === undefined) {
      refuse(
        'Option "runner" is undefined.',
        'That comes from a circular import: move the class to a file of its own.',
      );
    }
    if (options.runner && (options.input ?? options.output) !== undefined) {
      refuse(
        '"runner" is given together with "input" or "output".',
        'Declare those in WorkflowRunner.for({ input, output }).',
      );
    }
    if (method === 'forFeature') return;
    if ([options.useFactory, options.useClass, options.useExisting].filter(Boolean).length !== 1) {
      refuse(
        'forFeatureAsync() needs one source of settings.',
        'Give one of "useFactory", "useClass" and "useExisting".',
      );
    } else if (this.settings) {
      is.checkOptions(this.settings, SETTINGS_RULES, 'the settings factory', report);
    }
  }

  private withStore(cache: CacheOptions | undefined, report: Report): CacheOptions | undefined {
    if (!cache || !isToken(cache.store)) return cache;
    const { store } = this;
    if (store === undefined) {
      report(
        'INVALID_OPTIONS',
        `"cache.store" is ${nameOf(cache.store)}, which names no singleton provider here.`,
        `Import the module that exports it, such as CacheModule.register(), in ${this.hosts[0]?.name}.`,
      );
    }
    return store && this.settings ? { ...cache, store: store as CacheOptions['store'] } : cache;
  }

  private checkInjections(component: Class, report: Report): void {
    for (const [method, dependencies] of declaredInjections(component)) {
      dependencies.forEach((dependency, index) => {
        const provider = this.resolver.providerOf(dependency, component);
        const isErased = [undefined, Object, Array, Function].includes(
          dependency.token as undefined,
        );
        if (provider) this.checkIsBuilt([provider]);
        if (provider ? provider.isDependencyTreeStatic() : dependency.optional || isErased) return;
        const subject = `Parameter ${index + 1} of ${component.name}.${method} is ${nameOf(dependency.token)}`;
        const [what, fix] = provider
          ? [
              'is request-scoped',
              'A static method is injected once. Use a constructor and instance steps.',
            ]
          : ['its module cannot inject', 'Provide it there, or import a module that exports it.'];
        report('INVALID_OPTIONS', `${subject}, which ${what}.`, fix);
      });
    }
  }

  private checkIsBuilt(providers: ReturnType<AppView['providersOf']>): void {
    const pending = providers.find((provider) => isSingleton(provider) && !isBuilt(provider));
    if (!pending || !this.settings) return;
    throw new WorkflowError(
      'NOT_READY',
      `Workflow "${this.name}" was used while Nest was still making ${String(pending.name)}. ` +
        'Use it from onModuleInit() or later, not from a constructor or a factory.',
    );
  }
}

export function runnerTokenOf(options: WorkflowIdentity | undefined): Class {
  return isRunnerClass(options?.runner) ? options.runner : WorkflowRunner;
}
