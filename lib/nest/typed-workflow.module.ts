import { type DynamicModule, Module, type Provider } from '@nestjs/common';
import { ModuleRef, ModulesContainer } from '@nestjs/core';
import { WorkflowCache } from '../container/workflow-cache.js';
import { runnerFor } from '../container/workflow-runner.js';
import { WorkflowError } from '../model/errors.js';
import type { SharedSettings } from '../model/settings.js';
import { AppView } from './app-view.js';
import { asyncImports } from './async-options.js';
import { EarlyShutdownModule } from './early-shutdown.module.js';
import { addListedWorkflow, linkListedRunners, standInFor } from './listed-runner.js';
import type { AsyncSettings, WorkflowAsyncOptions, WorkflowOptions } from './module-options.js';
import { Registration, RootRegistration } from './registration.js';
import { settingsProviders } from './settings-source.js';
import { workflowCacheOf, WorkflowHost, workflowHostFor } from './workflow-host.js';

type Imports = NonNullable<DynamicModule['imports']>;

linkListedRunners();

/**
 * Makes a workflow of `@TwEntrypoint` methods, and provides the app's `WorkflowCache`.
 *
 * A runner class that has steps is listed in `providers`, and exported like any other provider. Any
 * other runner is provided by this module, and passed on with `exports: [TypedWorkflowModule]`.
 */
@Module({})
export class TypedWorkflowModule {
  /** Optional: settings for every workflow of the app. Import it once, in any module. */
  static forRoot(settings: SharedSettings = {}): DynamicModule {
    return rootModule(new RootRegistration('forRoot', settings));
  }

  /** The same, with the settings from other providers. */
  static forRootAsync(options: AsyncSettings<SharedSettings>): DynamicModule {
    const registration = new RootRegistration('forRootAsync', options);
    return rootModule(
      registration,
      settingsProviders(registration),
      asyncImports(registration.options),
    );
  }

  /** Registers one workflow. It is checked and compiled when the app starts. */
  static forFeature(options: WorkflowOptions = {}): DynamicModule {
    return featureModule(new Registration('forFeature', options));
  }

  /** The same, with `cache` and the other settings from other providers. */
  static forFeatureAsync(options: WorkflowAsyncOptions): DynamicModule {
    const registration = new Registration('forFeatureAsync', options);
    return featureModule(
      registration,
      settingsProviders(registration),
      asyncImports(registration.options),
    );
  }
}

// Not `global`: workflows find it themselves, and Nest would make every module import it.
function rootModule(
  registration: RootRegistration,
  settings: Provider[] = [],
  imports: Imports = [],
): DynamicModule {
  return {
    module: TypedWorkflowModule,
    // An app may have all its workflows in lazy modules, which cannot add this module in time.
    imports: [EarlyShutdownModule, ...imports],
    providers: [...settings, { provide: RootRegistration, useValue: registration }],
  };
}

function featureModule(
  registration: Registration,
  settings: Provider[] = [],
  imports: Imports = [],
): DynamicModule {
  const { runner } = registration;
  return {
    module: TypedWorkflowModule,
    imports: [EarlyShutdownModule, ...imports],
    providers: [
      ...settings,
      { provide: Registration, useValue: registration },
      // The host does not inject the settings. If they were request-scoped, Nest would never
      // make the host, and nobody would report the mistake.
      {
        provide: WorkflowHost,
        useFactory: createHost,
        inject: [ModulesContainer, ModuleRef],
      },
      {
        provide: runner,
        useFactory: createRunner,
        inject: [WorkflowHost],
      },
      { provide: WorkflowCache, useFactory: workflowCacheOf, inject: [ModulesContainer] },
    ],
    exports: [runner, WorkflowCache],
  };
}

function createHost(modules: ModulesContainer, ref: ModuleRef): WorkflowHost {
  const app = AppView.of(modules);
  const host = workflowHostFor(app, app.moduleWith(ref)!);
  host.feature.withdrawRunnerIfListed();
  if (host.feature.listing) addListedWorkflow(host);
  return host;
}

function createRunner({ feature, workflow }: WorkflowHost) {
  const { listing, runner } = feature;
  if (listing) return standInFor(listing, workflow);
  // Start-up refuses a constructor with parameters, with a better message than a call would throw.
  if (runner.length > 0) return runnerFor(workflow);
  try {
    return runnerFor(workflow, runner);
  } catch (cause) {
    // An inherited constructor may have parameters too, which `length` does not show.
    const unlisted = feature.unlistedWarning();
    if (!unlisted) throw cause;
    const what = `The constructor of ${runner.name} was called with no arguments, and failed.`;
    const message = [what, unlisted.what, ...unlisted.fixes].join(' ');
    throw new WorkflowError('INVALID_OPTIONS', message, { cause });
  }
}
