import type { Cache } from 'cache-manager';
import { isToken } from '../container/check-cache.js';
import { SETTINGS_RULES } from '../container/check-settings.js';
import type { CacheOptions } from '../model/cache-options.js';
import type { Report } from '../model/errors.js';
import type { WorkflowSettings } from '../model/settings.js';
import { checkOptions, isRecord } from '../support/option-rules.js';
import { nameOf } from '../support/text.js';
import { type AppView, type NestModule, visibleFrom } from './app-view.js';
import { behindAlias, isPending, isSingleton, type Provider } from './providers.js';
import { type Registration, SETTINGS } from './registration.js';

/** A workflow's settings, from `forFeature`'s options or from `forFeatureAsync`'s factory. */
export class FeatureSettings {
  constructor(
    private readonly app: AppView,
    private readonly registration: Registration,
    private readonly module: NestModule,
    private readonly hosts: readonly NestModule[],
  ) {}

  /** The providers that the settings come from. */
  get providers(): Provider[] {
    return [this.factory, this.storeProvider].filter((provider) => provider !== undefined);
  }

  /** The cache-manager cache, or in a preview its provider. */
  get store(): unknown {
    const store = this.given.cache?.store;
    if (!isToken(store)) return store;
    const provider = this.storeProvider;
    if (!provider || !this.hasOneValue(provider)) return undefined;
    return this.app.isPreview ? behindAlias(provider) : ((provider.instance as unknown) ?? {});
  }

  /** Reports what is wrong with their sources, and gives them with the store in place of its token. */
  read(report: Report): WorkflowSettings {
    const { factory } = this;
    if (factory && !this.hasOneValue(factory)) {
      report(
        'INVALID_OPTIONS',
        'The settings of forFeatureAsync() depend on a request-scoped provider.',
        'They are read once, at start-up. Inject only singletons there.',
      );
    } else if (factory && !this.app.isPreview) {
      checkOptions(factory.instance, SETTINGS_RULES, 'the settings factory', report);
    }
    const { cache, concurrency, timeout } = this.given;
    return { cache: cache && this.withStore(cache, report), concurrency, timeout };
  }

  private get factory(): Provider | undefined {
    return this.module.providers.get(SETTINGS);
  }

  private get given(): WorkflowSettings {
    const { method, options } = this.registration;
    const settings: unknown = method === 'forFeature' ? options : this.factory?.instance;
    return isRecord(settings) ? settings : {};
  }

  private get storeProvider(): Provider | undefined {
    const store = this.given.cache?.store;
    return isToken(store) ? visibleFrom([this.module, ...this.hosts], store) : undefined;
  }

  private hasOneValue(provider: Provider): boolean {
    return isPending(provider) || isSingleton(provider);
  }

  private withStore(cache: CacheOptions, report: Report): CacheOptions {
    if (!isToken(cache.store)) return cache;
    const { store } = this;
    if (store !== undefined)
      return this.app.isPreview ? cache : { ...cache, store: store as Cache };

    // An address would be no token, and may hold a password.
    const isAddress = typeof cache.store === 'string' && cache.store.includes('://');
    const host = (this.hosts[0] ?? this.module).name;
    report(
      'INVALID_OPTIONS',
      `"cache.store" is ${isAddress ? 'an address' : nameOf(cache.store)}, which names no singleton provider that ${host} can inject.`,
      'Import the module that exports it there, such as CacheModule.register(),',
      'or pass the cache itself: store: createCache({ stores: [keyv] }).',
    );
    return cache;
  }
}
