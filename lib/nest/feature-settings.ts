import type { Cache } from 'cache-manager';
import { checkCodecs } from '../codec/codecs.js';
import { isToken } from '../container/check-cache.js';
import { SETTINGS_RULES, settingsIn } from '../container/check-settings.js';
import type { CacheOptions } from '../model/cache-options.js';
import type { Report } from '../model/errors.js';
import type { WorkflowSettings } from '../model/settings.js';
import { nameOf } from '../support/text.js';
import { type AppView, type NestModule, visibleFrom } from './app-view.js';
import { behindAlias, hasOneValue, type Provider } from './providers.js';
import type { Registration } from './registration.js';
import { RootSettings } from './root-settings.js';
import { SettingsSource } from './settings-source.js';

/** A workflow's settings: those of its `forFeature` or `forFeatureAsync`, and the app's. */
export class FeatureSettings {
  readonly root: RootSettings;
  private readonly own: SettingsSource<WorkflowSettings>;

  constructor(
    private readonly app: AppView,
    registration: Registration,
    private readonly module: NestModule,
    private readonly hosts: readonly NestModule[],
  ) {
    this.root = new RootSettings(app);
    this.own = new SettingsSource(app, module, registration);
  }

  /** The providers that the settings come from. */
  get providers(): Provider[] {
    const providers = [this.root.factory, this.own.factory, this.storeProvider];
    return providers.filter((provider) => provider !== undefined);
  }

  /** The cache-manager cache, or in a preview its provider. */
  get store(): unknown {
    const store = this.own.given.cache?.store;
    if (!isToken(store)) return store;
    const provider = this.storeProvider;
    if (!provider || !hasOneValue(provider)) return undefined;
    return this.app.isPreview ? behindAlias(provider) : ((provider.instance as unknown) ?? {});
  }

  /** Gives the settings, with the cache's store in place of its token, and reports their problems. */
  read(report: Report): WorkflowSettings {
    this.own.checkFactory(SETTINGS_RULES, 'the settings factory', report);
    const settings = settingsIn(this.own.given, this.root.given);
    // Each list is checked where it is given. Only a clash between the two is left.
    if ([this.root, this.own].every(({ given }) => areUsable(given.codecs))) {
      checkCodecs(settings.codecs, 'the app and the workflow, counted together,', report);
    }
    return { ...settings, cache: settings.cache && this.withStore(settings.cache, report) };
  }

  private get storeProvider(): Provider | undefined {
    const store = this.own.given.cache?.store;
    return isToken(store) ? visibleFrom([this.module, ...this.hosts], store) : undefined;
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

function areUsable(codecs: unknown): boolean {
  let isUsable = true;
  checkCodecs(codecs, '', () => (isUsable = false));
  return isUsable;
}
