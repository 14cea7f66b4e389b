// How a module's settings reach it: as its argument, or from a factory that Nest calls.
import type { Provider as ProviderDefinition } from '@nestjs/common';
import { checkSettings } from '../container/check-settings.js';
import type { Report } from '../model/errors.js';
import { isRecord } from '../support/objects.js';
import * as is from '../support/option-rules.js';
import type { AppView, NestModule } from './app-view.js';
import type { AsyncSettings, SettingsFactory } from './module-options.js';
import { hasOneValue, type Provider } from './providers.js';

interface Call {
  readonly method: string;
  readonly options: object;
}

/** The token of what the factory gives. */
const tokenOf = ({ method }: Call) => Symbol.for(`the settings of ${method}()`);

export const ASYNC_RULES: is.Rules = {
  imports: is.rule('an array of modules', Array.isArray),
  inject: is.rule('an array of tokens', Array.isArray),
  useFactory: is.callback,
  useClass: is.aClass,
  useExisting: is.aClass,
};

/** Options that cannot be used are passed over here, and reported at start-up with all the rest. */
export function settingsProviders(call: Call): ProviderDefinition[] {
  const { useFactory, inject, useClass, useExisting }: AsyncSettings<unknown> = call.options;
  const provide = tokenOf(call);
  if (typeof useFactory === 'function') {
    return [{ provide, useFactory, inject: Array.isArray(inject) ? inject : [] }];
  }
  const source = useClass ?? useExisting;
  if (typeof source !== 'function') return [];
  const create = (factory: SettingsFactory<unknown>) => factory.createWorkflowSettings();
  return [...(useClass ? [useClass] : []), { provide, useFactory: create, inject: [source] }];
}

export function checkOneSource({ method, options }: Call, report: Report): void {
  const { useFactory, useClass, useExisting }: AsyncSettings<unknown> = options;
  const sources = [useFactory, useClass, useExisting].filter(Boolean).length;
  if (sources === 1) return;
  report(
    'INVALID_OPTIONS',
    `${method}() has ${sources} sources of settings.`,
    'Give exactly one of "useFactory", "useClass" and "useExisting".',
  );
}

/** The settings of one registration. */
export class SettingsSource<Settings extends object> {
  constructor(
    private readonly app: AppView,
    private readonly module: NestModule,
    private readonly registration: Call,
  ) {}

  get factory(): Provider | undefined {
    return this.module.providers.get(tokenOf(this.registration));
  }

  /** Not yet checked. A preview has none from a factory. */
  get given(): Partial<Settings> {
    const { method, options } = this.registration;
    const settings: unknown = method.endsWith('Async') ? this.factory?.instance : options;
    return isRecord(settings) ? (settings as Partial<Settings>) : {};
  }

  checkFactory(rules: is.Rules, owner: string, report: Report): void {
    const { factory } = this;
    if (factory && !hasOneValue(factory)) {
      report(
        'INVALID_OPTIONS',
        `The settings of ${this.registration.method}() depend on a request-scoped provider.`,
        'They are read once, at start-up. Inject only singletons there.',
      );
    } else if (factory && !this.app.isPreview) {
      checkSettings(factory.instance, rules, owner, report);
    }
  }
}
