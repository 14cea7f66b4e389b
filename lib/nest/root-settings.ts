import { checkSettings, SHARED_RULES } from '../container/check-settings.js';
import type { Report } from '../model/errors.js';
import type { SharedSettings } from '../model/settings.js';
import { listed } from '../support/text.js';
import type { AppView, NestModule } from './app-view.js';
import { ASYNC_RULES, checkOneSource } from './async-options.js';
import type { Provider } from './providers.js';
import { RootRegistration } from './registration.js';
import { SettingsSource } from './settings-source.js';

/** What `forRoot` or `forRootAsync` has set for every workflow of an app, if it has either. */
export class RootSettings {
  private readonly modules: readonly NestModule[];
  private readonly registration: RootRegistration | undefined;
  private readonly source: SettingsSource<SharedSettings> | undefined;

  constructor(private readonly app: AppView) {
    this.modules = app.modules.filter(({ providers }) => providers.has(RootRegistration));
    const [module] = this.modules;
    this.registration = module?.providers.get(RootRegistration)!.instance as RootRegistration;
    this.source = module && new SettingsSource(app, module, this.registration);
  }

  get factory(): Provider | undefined {
    return this.source?.factory;
  }

  get given(): SharedSettings {
    return this.source?.given ?? {};
  }

  check(report: Report): void {
    if (!this.registration) return;
    const { method, given, options } = this.registration;
    checkSettings(given, method === 'forRoot' ? SHARED_RULES : ASYNC_RULES, `${method}()`, report);
    if (method === 'forRootAsync') checkOneSource(options, `${method}()`, report);
    this.source!.checkFactory(SHARED_RULES, 'the factory of forRootAsync()', report);
    if (this.modules.length === 1) return;

    const importers = this.modules.flatMap((module) => this.app.importersOf(module));
    report(
      'INVALID_OPTIONS',
      `The app's settings are given ${this.modules.length} times, in ${listed([...new Set(importers.map(({ name }) => name))])}.`,
      'Call forRoot() once. A workflow that needs other settings takes them in its forFeature().',
    );
  }
}
