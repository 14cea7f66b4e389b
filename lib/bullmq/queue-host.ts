import {
  type BeforeApplicationShutdown,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleDestroy,
} from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { Workflow } from '../container/workflow.js';
import { WorkflowGraphError } from '../model/errors.js';
import { type WorkflowHost, workflowHostsOf } from '../nest/workflow-host.js';
import { queueClosed } from './errors.js';
import type { WorkflowQueueOptions } from './options.js';
import { Producer } from './producer.js';
import { QueueParts } from './queue-parts.js';
import { JobWorker } from './worker/job-worker.js';
import { runnerClassOf } from './workflow-queue.js';

/** Ties a queue to the life of its Nest application. */
export class QueueHost
  implements
    OnApplicationBootstrap,
    OnModuleDestroy,
    BeforeApplicationShutdown,
    OnApplicationShutdown
{
  private madeParts: QueueParts | undefined = undefined;
  private madeProducer: Producer | undefined = undefined;
  private worker: JobWorker | undefined = undefined;
  private isClosed = false;

  constructor(
    private readonly options: WorkflowQueueOptions,
    private readonly app: ModulesContainer,
  ) {}

  /** Connects when it is first needed, which may be in another module's `onModuleInit`. */
  get producer(): Producer {
    if (this.isClosed) throw queueClosed(this.options.name);
    return (this.madeProducer ??= new Producer(this.parts));
  }

  /** Does not wait for Redis: the rest of the app must start without it. */
  onApplicationBootstrap(): void {
    const { parts } = this;
    if (this.options.worker) this.worker = new JobWorker(parts);
    this.madeProducer ??= new Producer(parts);
  }

  async onModuleDestroy(): Promise<void> {
    await this.worker?.close();
  }

  /** Next, Nest waits for open requests, and one of them may wait for a job that nobody will run. */
  async beforeApplicationShutdown(): Promise<void> {
    await this.madeProducer?.endWaiting();
  }

  async onApplicationShutdown(): Promise<void> {
    this.isClosed = true;
    await this.madeProducer?.close();
  }

  private get parts(): QueueParts {
    return (this.madeParts ??= new QueueParts(this.options, this.findWorkflow()));
  }

  private findWorkflow(): Workflow {
    const { queue } = this.options;
    const runner = runnerClassOf(queue)!;
    const hosts: WorkflowHost[] = [];
    workflowHostsOf(this.app)
      .subscribe((host) => void (host.feature.runner === runner && hosts.push(host)))
      .unsubscribe();
    if (hosts.length === 1) return hosts[0]!.workflow;

    const [fault, fix] =
      hosts.length === 0
        ? [
            'no module registers',
            `Import TypedWorkflowModule.forFeature({ runner: ${runner.name} }) somewhere, ` +
              'also in a process that only enqueues.',
          ]
        : [`is registered ${hosts.length} times`, 'Give each workflow a runner class of its own.'];
    const what = `${queue.name} is a queue for ${runner.name}, which ${fault}.`;
    throw new WorkflowGraphError([
      { code: 'INVALID_OPTIONS', workflow: runner.name, what, fixes: [fix] },
    ]);
  }
}
