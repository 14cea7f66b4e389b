import {
  type BeforeApplicationShutdown,
  Logger,
  type OnApplicationShutdown,
  type OnModuleDestroy,
  type OnModuleInit,
} from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { type Observable, ReplaySubject } from 'rxjs';
import { type Definition, logWarnings } from '../container/definition.js';
import { liveWorkflowCache, type WorkflowCache } from '../container/workflow-cache.js';
import { attach } from '../container/workflow-runner.js';
import { Workflow } from '../container/workflow.js';
import type { AppView, NestModule } from './app-view.js';
import { defineAll } from './check-app.js';
import { Feature } from './feature.js';
import { addValue } from './nest-internals.js';

export type ShutdownHooks = OnModuleDestroy & OnApplicationShutdown;

interface Registry {
  readonly hosts: WorkflowHost[];
  readonly added$: ReplaySubject<WorkflowHost>;
  readonly cache: WorkflowCache;
}

const log = new Logger('TypedWorkflow');
// Kept by application, so that an app's workflows find each other without a forRoot().
const registries = new WeakMap<ModulesContainer, Registry>();

function registryOf(app: ModulesContainer): Registry {
  if (!registries.has(app)) {
    const hosts: WorkflowHost[] = [];
    const cache = liveWorkflowCache(() => inApp(hosts).map(({ workflow }) => workflow), log);
    registries.set(app, { hosts, added$: new ReplaySubject(), cache });
    // Nest calls no hook on a lazy module, so a provider in the app's first module passes the
    // shutdown on to its workflows.
    const [first] = app.values();
    const hooks = shutdownHooksFor(app, (host) => !host.getsHooks);
    addValue(first!, { provide: Symbol('lazy workflows'), useValue: hooks });
  }
  return registries.get(app)!;
}

/** Passes Nest's shutdown on to some of an app's workflows, to all of them at once. */
export function shutdownHooksFor(
  app: ModulesContainer,
  which: (host: WorkflowHost) => boolean,
): ShutdownHooks {
  const forward = (hook: keyof ShutdownHooks) => () =>
    Promise.all(
      registryOf(app)
        .hosts.filter(which)
        .map((host) => host[hook]()),
    );
  return {
    onModuleDestroy: forward('onModuleDestroy'),
    onApplicationShutdown: forward('onApplicationShutdown'),
  };
}

/** Each workflow of an app: at once those that are there, then each as Nest makes it. */
export function workflowHostsOf(app: ModulesContainer): Observable<WorkflowHost> {
  return registryOf(app).added$;
}

/** The host of a module that `forFeature()` made. A listed runner may need it before Nest asks for it. */
export function workflowHostFor(app: AppView, module: NestModule): WorkflowHost {
  const known = registryOf(app.container).hosts.find(({ feature }) => feature.module === module);
  return known ?? new WorkflowHost(new Feature(app, module), app.container);
}

/** One for the whole app, whichever module provides it. */
export function workflowCacheOf(app: ModulesContainer): WorkflowCache {
  return registryOf(app).cache;
}

/** In the order of registration. */
function inApp(hosts: readonly WorkflowHost[]): WorkflowHost[] {
  return hosts.filter(({ feature }) => feature.isInApp).sort((a, b) => a.feature.id - b.feature.id);
}

function hasEarlyHook(instance: unknown): boolean {
  const hooks = instance as Partial<OnModuleDestroy & BeforeApplicationShutdown> | undefined;
  return Boolean(hooks?.onModuleDestroy ?? hooks?.beforeApplicationShutdown);
}

/** Ties a workflow to the life of its Nest application. */
export class WorkflowHost implements OnModuleInit, OnModuleDestroy, OnApplicationShutdown {
  readonly workflow: Workflow;
  /** Whether Nest has called `onModuleInit`. In a lazy module it never does, nor any other hook. */
  getsHooks = false;
  private readonly registry: Registry;
  private definition: Definition | undefined;
  // Nest may call a hook twice. Keeping the promise stops a bounded wait from starting over.
  private draining: Promise<void> | undefined;
  private closing: Promise<void> | undefined;

  constructor(
    readonly feature: Feature,
    app: ModulesContainer,
  ) {
    const { name, resolver } = feature;
    // Defined at first use too: another module's onModuleInit may come before ours, and a lazy
    // module gets no hooks.
    const define = () => this.definition ?? this.define([this]);
    this.workflow = new Workflow({ name, define, resolver, injector: resolver, log });
    this.registry = registryOf(app);
    this.registry.hosts.push(this);
    this.registry.added$.next(this);
  }

  async onModuleInit(): Promise<void> {
    this.getsHooks = true;
    // The first to get here checks the whole app, so that one error lists every problem.
    if (!this.definition)
      this.define(inApp(this.registry.hosts).filter((host) => !host.definition));
    // Tests may give one instance to several apps in turn. It belongs to the one that started last.
    for (const runner of this.feature.listedInstances) attach(runner, this.workflow);
    await this.workflow.prepare();
  }

  /** Connections are still open here, and their requests should succeed. */
  onModuleDestroy(): Promise<void> {
    return (this.draining ??= this.workflow.drain(() => this.losesProvidersEarly()));
  }

  onApplicationShutdown(): Promise<void> {
    return (this.closing ??= this.workflow.close());
  }

  /** Whether something that its steps use, here or in a sub-workflow, stops before connections do. */
  private losesProvidersEarly(): boolean {
    const hosts = new Set<WorkflowHost>([this]);
    for (const { feature } of hosts) {
      for (const provider of feature.resolver.usedProviders()) {
        const instance: unknown = provider.instance;
        const listed = this.registry.hosts.find((host) => host.feature.listing === provider);
        if (listed) hosts.add(listed);
        if (instance instanceof WorkflowHost) hosts.add(instance);
        else if (hasEarlyHook(instance)) return true;
      }
    }
    return false;
  }

  private define(hosts: readonly WorkflowHost[]): Definition {
    const featuresOf = (some: readonly WorkflowHost[]) => some.map(({ feature }) => feature);
    const definitions = defineAll(featuresOf(hosts), featuresOf(inApp(this.registry.hosts)));
    hosts.forEach((host, index) => (host.definition = definitions[index]));
    for (const definition of definitions) logWarnings(definition, log);
    return this.definition!;
  }
}
