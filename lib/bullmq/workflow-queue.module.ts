import { type DynamicModule, Module, type Provider } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { AppCheck } from '../nest/app-check.js';
import { asyncImports, asyncProviders } from '../nest/async-options.js';
import { setDistance } from '../nest/nest-internals.js';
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
} from './options.js';
import { QueueHost } from './queue-host.js';
import { queueFor } from './workflow-queue.js';

const SETTINGS = Symbol('queue settings');
const UNCHECKED_SETTINGS = Symbol('unchecked queue settings');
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
    // The rest is checked only when Nest makes the module, since a queue that is imported on a
    // condition may have no address.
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
    return { ...queueModule(options, providers), imports: asyncImports(options) };
  }
}

function queueModule({ queue, name }: QueueIdentity, own: Provider[]): DynamicModule {
  // A token by which to find this module. It also keeps equal calls apart when Nest tells modules
  // apart by their contents (`deep-hash`).
  const mark = `workflow queue ${++registrations}`;
  const host = (app: ModulesContainer, given: WorkflowQueueSettings) => {
    // The worker must start after every provider, and stop before any is destroyed.
    for (const module of app.values()) if (module.providers.has(mark)) setDistance(module, -1);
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
  const checked = (settings: unknown) => (checkSettings(options, settings), settings);
  return [
    ...asyncProviders(UNCHECKED_SETTINGS, options, 'createWorkflowQueueSettings'),
    { provide: SETTINGS, useFactory: checked, inject: [UNCHECKED_SETTINGS] },
  ];
}
