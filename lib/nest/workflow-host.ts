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
  private hasHooks = false;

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
    this.hasHooks = true;
    // The first to get here checks the whole app, so that one error lists every problem.
    if (!this.definition) this.define(this.allHosts().filter((host) => !host.definition));
    await this.workflow.prepare();
  }

  /** Connections are still open here, and their requests must succeed. */
  onModuleDestroy(): void {
    for (const { workflow } of this.wards()) workflow.drain();
  }

  onApplicationShutdown(): void {
    for (const { workflow } of this.wards()) workflow.close();
  }

  /** Itself, and those of lazy modules, on which Nest calls no hook. */
  private wards(): WorkflowHost[] {
    return this.registry.hosts.filter((host) => host === this || !host.hasHooks);
  }

  /** In the order of registration. */
  private allHosts(): WorkflowHost[] {
    const hosts = this.registry.hosts.filter(({ feature }) => feature.isInApp);
    return hosts.sort((a, b) => a.feature.id - b.feature.id);
  }

  private define(hosts: readonly WorkflowHost[]): Definition {
    const featuresOf = (some: readonly WorkflowHost[]) => some.map(({ feature }) => feature);
    const definitions = defineAll(featuresOf(hosts), featuresOf(this.allHosts()));
    hosts.forEach((host, index) => (host.definition = definitions[index]));
    return this.definition!;
  }
}
