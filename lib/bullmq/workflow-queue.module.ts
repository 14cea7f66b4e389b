import { type DynamicModule, Module, type Provider } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { AppCheck } from '../nest/app-check.js';
import {
  checkAsyncOptions,
  checkIdentity,
  checkQueueOptions,
  checkSettings,
  problemsOfQueue,
} from './check-options.js';
import type {
  QueueIdentity,
  WorkflowQueueAsyncOptions,
  WorkflowQueueOptions,
  WorkflowQueueSettings,
  WorkflowQueueSettingsFactory,
} from './options.js';
import { QueueHost } from './queue-host.js';
import { queueFor } from './workflow-queue.js';

const SETTINGS = Symbol('queue settings');
let registrations = 0;

/**
 * Puts a workflow on a BullMQ queue, and exports the queue's class. To pass that on, the
 * importing module says `exports: [WorkflowQueueModule]`.
 */
@Module({})
export class WorkflowQueueModule {
  /** Registers one queue, for a runner that is registered anywhere in the app. */
  static forFeature(options: WorkflowQueueOptions): DynamicModule {
    checkIdentity(options);
    // Only once the module is used: one that is imported on a condition may lack its address.
    const checked = () => (checkQueueOptions(options), options);
    return queueModule(options, [
      { provide: SETTINGS, useFactory: checked },
      appCheck(options, true),
    ]);
  }

  /** The same, with all but `queue` and `name` from other providers. */
  static forFeatureAsync(options: WorkflowQueueAsyncOptions): DynamicModule {
    checkAsyncOptions(options);
    const providers = [...settingsProviders(options), appCheck(options, false)];
    return { ...queueModule(options, providers), imports: options.imports ?? [] };
  }
}

function queueModule({ queue, name }: QueueIdentity, own: Provider[]): DynamicModule {
  // It finds the module, and keeps equal calls apart under Nest's `deep-hash` module ids.
  const mark = `workflow queue ${++registrations}`;
  const host = (app: ModulesContainer, given: WorkflowQueueSettings) => {
    // Nest starts modules from the farthest to the root, and stops them the other way. In front
    // of the root, the worker starts after every provider and stops before any is destroyed.
    for (const module of app.values()) if (module.providers.has(mark)) module.distance = -1;
    return new QueueHost({ ...given, queue, name }, app);
  };
  return {
    module: WorkflowQueueModule,
    providers: [
      ...own,
      { provide: mark, useValue: true },
      { provide: QueueHost, useFactory: host, inject: [ModulesContainer, SETTINGS] },
      {
        provide: queue,
        useFactory: (host: QueueHost) => queueFor(queue, () => host.producer),
        inject: [QueueHost],
      },
    ],
    exports: [queue],
  };
}

function appCheck(options: QueueIdentity, hasSettings: boolean): Provider {
  const check = new AppCheck((runners) => problemsOfQueue(options, hasSettings, runners));
  return { provide: AppCheck, useValue: check };
}

function settingsProviders(options: WorkflowQueueAsyncOptions): Provider[] {
  const { useFactory, inject = [], useClass, useExisting } = options;
  const create =
    useFactory ?? ((source: WorkflowQueueSettingsFactory) => source.createWorkflowQueueSettings());
  const checked = async (...args: [WorkflowQueueSettingsFactory]) => {
    const settings = await create(...args);
    checkSettings(options, settings);
    return settings;
  };
  const tokens = useFactory ? inject : [(useClass ?? useExisting)!];
  return [
    ...(useClass ? [useClass] : []),
    { provide: SETTINGS, useFactory: checked, inject: tokens },
  ];
}
