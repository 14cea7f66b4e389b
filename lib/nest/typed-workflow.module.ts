import { type DynamicModule, Module, type Provider } from '@nestjs/common';
import { DiscoveryModule, DiscoveryService, ModuleRef, ModulesContainer } from '@nestjs/core';
import { WorkflowCache } from '../container/workflow-cache.js';
import { runnerFor } from '../container/workflow-runner.js';
import type { SharedSettings } from '../model/settings.js';
import { AppView } from './app-view.js';
import { EarlyShutdownModule } from './early-shutdown.module.js';
import { Feature } from './feature.js';
import type { AsyncSettings, WorkflowAsyncOptions, WorkflowOptions } from './module-options.js';
import { Registration, RootRegistration } from './registration.js';
import { settingsProviders } from './settings-source.js';
import { workflowCacheOf, WorkflowHost } from './workflow-host.js';

type Imports = NonNullable<DynamicModule['imports']>;

/**
 * Makes a workflow of the `@TwEntrypoint` methods of a module's providers, and exports its runner
 * and the app's `WorkflowCache`. To pass them on, the importing module says
 * `exports: [TypedWorkflowModule]`.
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
      importsOf(registration.options),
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
      importsOf(registration.options),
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
    // For an app whose workflows are all in lazy modules, on which Nest calls no hook.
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
    imports: [DiscoveryModule, EarlyShutdownModule, ...imports],
    providers: [
      ...settings,
      { provide: Registration, useValue: registration },
      // It does not inject the settings: request-scoped ones would keep it from ever starting.
      {
        provide: WorkflowHost,
        useFactory: createHost,
        inject: [DiscoveryService, ModulesContainer, ModuleRef],
      },
      {
        provide: runner,
        useFactory: ({ workflow }: WorkflowHost) => runnerFor(workflow, runner),
        inject: [WorkflowHost],
      },
      { provide: WorkflowCache, useFactory: workflowCacheOf, inject: [ModulesContainer] },
    ],
    exports: [runner, WorkflowCache],
  };
}

function createHost(discovery: DiscoveryService, modules: ModulesContainer, ref: ModuleRef) {
  const app = new AppView(discovery, modules);
  const own = app.modules.find(({ providers }) => providers.get(ModuleRef)!.instance === ref)!;
  return new WorkflowHost(new Feature(app, own), modules);
}

function importsOf(options: object): Imports {
  const { imports }: AsyncSettings<unknown> = options;
  return Array.isArray(imports) ? imports : [];
}
