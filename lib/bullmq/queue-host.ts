import {
  type BeforeApplicationShutdown,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleDestroy,
} from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { Workflow } from '../container/workflow.js';
import { type WorkflowHost, workflowHostsOf } from '../nest/workflow-host.js';
import { inCleanContext } from '../support/clean-context.js';
import { checkRunner } from './check-options.js';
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
  private isStopping = false;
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

  /**
   * Does not wait for Redis: the rest of the app must start without it. A hybrid app may call this
   * and the other hooks once more for each of its microservices.
   */
  onApplicationBootstrap(): void {
    if (this.isStopping) return;
    const { parts, producer } = this;
    if (!this.options.worker) return;
    // Each job inherits the async context in which its worker was made.
    this.worker ??= inCleanContext(() => new JobWorker(parts, (id) => producer.completes(id)));
  }

  async onModuleDestroy(): Promise<void> {
    this.isStopping = true;
    await this.worker?.close();
  }

  /**
   * After this hook Nest waits for open requests. One that waits for a job which no worker is left
   * to run would hold up the shutdown, so those waits end here.
   */
  async beforeApplicationShutdown(): Promise<void> {
    await this.madeProducer?.endWaiting();
  }

  async onApplicationShutdown(): Promise<void> {
    this.isClosed = true;
    await this.madeProducer?.close();
  }

  private get parts(): QueueParts {
    return (this.madeParts ??= this.makeParts());
  }

  private makeParts(): QueueParts {
    const workflow = this.findWorkflow();
    const workflows: Workflow[] = [];
    workflowHostsOf(this.app).subscribe((host) => workflows.push(host.workflow));
    return new QueueParts(this.options, workflow, () => workflows);
  }

  private findWorkflow(): Workflow {
    const runner = runnerClassOf(this.options.queue);
    const hosts: WorkflowHost[] = [];
    workflowHostsOf(this.app)
      .subscribe((host) => void (host.feature.runner === runner && hosts.push(host)))
      .unsubscribe();
    checkRunner(this.options, hosts.length);
    return hosts[0]!.workflow;
  }
}
