import { type DynamicModule, Module, type Provider } from '@nestjs/common';
import { DiscoveryModule, DiscoveryService, ModulesContainer } from '@nestjs/core';
import { runnerFor } from '../container/workflow-runner.js';
import { AppView } from './app-view.js';
import { Feature, runnerTokenOf } from './feature.js';
import {
  Registration,
  type WorkflowAsyncOptions,
  type WorkflowOptions,
  type WorkflowSettingsFactory,
} from './module-options.js';
import { WorkflowHost } from './workflow-host.js';

const SETTINGS = Symbol('workflow settings');

/**
 * Makes a workflow of the `@TwEntrypoint` methods of a module's providers, and exports its runner.
 * To pass the runner on, the importing module says `exports: [TypedWorkflowModule]`.
 */
@Module({})
export class TypedWorkflowModule {
  /** Registers one workflow. It is checked and compiled when the app starts. */
  static forFeature(options: WorkflowOptions = {}): DynamicModule {
    return featureModule(new Registration('forFeature', options), [noSettings], []);
  }

  /** The same, with `cache`, `concurrency` and `timeout` from other providers. */
  static forFeatureAsync(options: WorkflowAsyncOptions): DynamicModule {
    const registration = new Registration('forFeatureAsync', options);
    return featureModule(registration, settingsProviders(options ?? {}), options?.imports ?? []);
  }
}

function featureModule(
  registration: Registration,
  settings: Provider[],
  imports: NonNullable<DynamicModule['imports']>,
): DynamicModule {
  const runner = runnerTokenOf(registration.options);
  const host = (discovery: DiscoveryService, modules: ModulesContainer, given: unknown) => {
    const app = new AppView(discovery, modules);
    const own = app.modules.find((m) => m.providers.get(Registration)?.instance === registration)!;
    return new WorkflowHost(new Feature(app, own, given ?? {}), modules);
  };
  return {
    module: TypedWorkflowModule,
    imports: [DiscoveryModule, ...imports],
    providers: [
      ...settings,
      { provide: Registration, useValue: registration },
      {
        provide: WorkflowHost,
        useFactory: host,
        inject: [DiscoveryService, ModulesContainer, SETTINGS],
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

const noSettings: Provider = { provide: SETTINGS, useValue: {} };

function settingsProviders(options: WorkflowAsyncOptions): Provider[] {
  const { useFactory, inject = [], useClass, useExisting } = options;
  if (typeof useFactory === 'function') return [{ provide: SETTINGS, useFactory, inject }];
  const source = useClass ?? useExisting;
  if (typeof source !== 'function') return [noSettings];
  const create = (factory: WorkflowSettingsFactory) => factory.createWorkflowSettings();
  return [
    ...(useClass ? [useClass] : []),
    { provide: SETTINGS, useFactory: create, inject: [source] },
  ];
}
