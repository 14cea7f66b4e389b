import {
  Logger,
  type OnApplicationShutdown,
  type OnModuleDestroy,
  type OnModuleInit,
} from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { type Observable, ReplaySubject } from 'rxjs';
import type { Definition } from '../container/definition.js';
import { Workflow } from '../container/workflow.js';
import { defineAll } from './check-app.js';
import type { Feature } from './feature.js';

interface Registry {
  readonly hosts: WorkflowHost[];
  readonly added$: ReplaySubject<WorkflowHost>;
}

// By application, so that no forRoot() is needed.
const registries = new WeakMap<ModulesContainer, Registry>();

function registryOf(app: ModulesContainer): Registry {
  if (!registries.has(app)) registries.set(app, { hosts: [], added$: new ReplaySubject() });
  return registries.get(app)!;
}

/** Each workflow of an app: at once those that are there, then each as Nest makes it. */
export function workflowHostsOf(app: ModulesContainer): Observable<WorkflowHost> {
  return registryOf(app).added$;
}

/** Ties a workflow to the life of its Nest application. */
export class WorkflowHost implements OnModuleInit, OnModuleDestroy, OnApplicationShutdown {
  readonly workflow: Workflow;
  private readonly registry: Registry;
  private definition: Definition | undefined;

  constructor(
    readonly feature: Feature,
    app: ModulesContainer,
  ) {
    const { name, resolver } = feature;
    // Another module's onModuleInit may come before ours, and a lazy module gets none.
    const define = () => this.definition ?? this.define([this]);
    const log = new Logger('TypedWorkflow');
    this.workflow = new Workflow({ name, define, resolver, injector: resolver, log });
    this.registry = registryOf(app);
    this.registry.hosts.push(this);
    this.registry.added$.next(this);
  }

  async onModuleInit(): Promise<void> {
    // The first to get here checks the whole app, so that one error lists every problem.
    if (!this.definition) this.define(this.registry.hosts.filter((host) => !host.definition));
    await this.workflow.prepare();
  }

  /** Connections are still open here, and their requests must succeed. */
  onModuleDestroy(): void {
    this.workflow.drain();
  }

  onApplicationShutdown(): void {
    this.workflow.close();
  }

  private define(hosts: readonly WorkflowHost[]): Definition {
    const inOrder = (some: readonly WorkflowHost[]) =>
      some.toSorted((a, b) => a.feature.id - b.feature.id);
    const featuresOf = (some: readonly WorkflowHost[]) =>
      inOrder(some).map(({ feature }) => feature);
    const definitions = defineAll(featuresOf(hosts), featuresOf(this.registry.hosts));
    inOrder(hosts).forEach((host, index) => (host.definition = definitions[index]));
    return this.definition!;
  }
}
