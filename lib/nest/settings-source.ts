// How a module's settings reach it: as its argument, or from a factory that Nest calls.
import type { Provider as ProviderDefinition } from '@nestjs/common';
import { checkSettings } from '../container/check-settings.js';
import type { Report } from '../model/errors.js';
import { isRecord } from '../support/objects.js';
import type * as is from '../support/option-rules.js';
import type { AppView, NestModule } from './app-view.js';
import { asyncProviders } from './async-options.js';
import { hasOneValue, type Provider } from './providers.js';

interface Call {
  readonly method: string;
  readonly options: object;
}

/** The token of what the factory gives. */
const tokenOf = ({ method }: Call) => Symbol.for(`the settings of ${method}()`);

export function settingsProviders(call: Call): ProviderDefinition[] {
  return asyncProviders(tokenOf(call), call.options, 'createWorkflowSettings');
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
