import { type DynamicModule, Module, type Provider } from '@nestjs/common';
import { DiscoveryModule, DiscoveryService, ModuleRef, ModulesContainer } from '@nestjs/core';
import { runnerFor } from '../container/workflow-runner.js';
import { AppView } from './app-view.js';
import { Feature } from './feature.js';
import type {
  WorkflowAsyncOptions,
  WorkflowOptions,
  WorkflowSettingsFactory,
} from './module-options.js';
import { Registration, SETTINGS } from './registration.js';
import { WorkflowHost } from './workflow-host.js';

/**
 * Makes a workflow of the `@TwEntrypoint` methods of a module's providers, and exports its runner.
 * To pass the runner on, the importing module says `exports: [TypedWorkflowModule]`.
 */
@Module({})
export class TypedWorkflowModule {
  /** Registers one workflow. It is checked and compiled when the app starts. */
  static forFeature(options: WorkflowOptions = {}): DynamicModule {
    return featureModule(new Registration('forFeature', options));
  }

  /** The same, with `cache`, `concurrency` and `timeout` from other providers. */
  static forFeatureAsync(options: WorkflowAsyncOptions): DynamicModule {
    const registration = new Registration('forFeatureAsync', options);
    const usable: WorkflowAsyncOptions = registration.options;
    return featureModule(registration, settingsProviders(usable), arrayOrNone(usable.imports));
  }
}

function featureModule(
  registration: Registration,
  settings: Provider[] = [],
  imports: NonNullable<DynamicModule['imports']> = [],
): DynamicModule {
  const { runner } = registration;
  return {
    module: TypedWorkflowModule,
    imports: [DiscoveryModule, ...imports],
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
    ],
    exports: [runner],
  };
}

function createHost(discovery: DiscoveryService, modules: ModulesContainer, ref: ModuleRef) {
  const app = new AppView(discovery, modules);
  const own = app.modules.find(({ providers }) => providers.get(ModuleRef)!.instance === ref)!;
  return new WorkflowHost(new Feature(app, own), modules);
}

// Options that cannot be used are passed over here, and reported at start-up with all the rest.
function settingsProviders(options: WorkflowAsyncOptions): Provider[] {
  const { useFactory, inject, useClass, useExisting } = options;
  if (typeof useFactory === 'function') {
    return [{ provide: SETTINGS, useFactory, inject: arrayOrNone(inject) }];
  }
  const source = useClass ?? useExisting;
  if (typeof source !== 'function') return [];
  const create = (factory: WorkflowSettingsFactory) => factory.createWorkflowSettings();
  return [
    ...(useClass ? [useClass] : []),
    { provide: SETTINGS, useFactory: create, inject: [source] },
  ];
}

function arrayOrNone<T>(items: T[] | undefined): T[] {
  return Array.isArray(items) ? items : [];
}
