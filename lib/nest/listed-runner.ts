// A runner class that has steps and is listed in "providers" is made by Nest, not by forFeature().
import { Inject, Optional } from '@nestjs/common';
import { ModuleRef, ModulesContainer } from '@nestjs/core';
import { attach, FIND_WORKFLOW, runnerFor, WorkflowRunner } from '../container/workflow-runner.js';
import type { Workflow } from '../container/workflow.js';
import { AppView } from './app-view.js';
import { listingOf } from './find-components.js';
import { isBuilt } from './nest-internals.js';
import { isSingleton, type Provider } from './providers.js';
import { registrationOf } from './registration.js';
import { type WorkflowHost, workflowHostFor } from './workflow-host.js';

const APP = Symbol('app');
const MODULE = Symbol('module');

interface Injected {
  [APP]?: ModulesContainer;
  [MODULE]?: ModuleRef;
}

/** By the `ModuleRef` of the module that lists a runner, and then by the runner's class. */
const foundByModule = new WeakMap<ModuleRef, Map<unknown, Workflow | undefined>>();
/** The workflows with a listed runner, of all apps. Weak, so that a closed app can be collected. */
const listedHosts = new Set<WeakRef<WorkflowHost>>();

/**
 * Has Nest tell every runner that it makes which app and module it is in. That leads to its
 * `forFeature()`, whatever its scope, and however many apps share the class.
 *
 * This must run when the library loads, as a decorator on `WorkflowRunner` would. A subclass with an
 * `@Inject()` property copies its base's list of properties, and would miss any that came later.
 */
export function linkListedRunners(): void {
  const { prototype } = WorkflowRunner;
  for (const [key, token] of [
    [APP, ModulesContainer],
    [MODULE, ModuleRef],
  ] as const) {
    Inject(token)(prototype, key);
    Optional()(prototype, key);
    // Not enumerable, so that logging or comparing a runner does not walk the whole app.
    Object.defineProperty(prototype, key, {
      set(this: object, value: unknown) {
        // Unlike Object.defineProperty, this does not throw for a frozen mock.
        Reflect.defineProperty(this, key, { value, configurable: true });
      },
    });
  }
  Object.defineProperty(prototype, FIND_WORKFLOW, { value: findWorkflow });
}

/** Lets the instances that Nest holds for this workflow find it, however they were made. */
export function addListedWorkflow(host: WorkflowHost): void {
  for (const ref of listedHosts) if (!ref.deref()) listedHosts.delete(ref);
  listedHosts.add(new WeakRef(host));
}

function findWorkflow(this: WorkflowRunner & Injected): Workflow | undefined {
  const workflow = findByModule(this) ?? findByInstance(this);
  if (workflow) attach(this, workflow);
  return workflow;
}

/** For an instance that Nest has constructed, in any scope. */
function findByModule(runner: Injected): Workflow | undefined {
  const { [APP]: container, [MODULE]: ref, constructor } = runner;
  if (!container || !ref) return undefined;
  const known = foundByModule.get(ref) ?? new Map<unknown, Workflow | undefined>();
  if (!known.has(constructor)) {
    foundByModule.set(ref, known.set(constructor, search(AppView.of(container), ref, constructor)));
  }
  return known.get(constructor);
}

/** The workflow whose runner the module makes from this class, if there is exactly one. */
function search(app: AppView, ref: ModuleRef, type: unknown): Workflow | undefined {
  const home = app.moduleWith(ref);
  const features = [...(home?.imports ?? [])].filter((module) => {
    const runner = registrationOf(module)?.runner;
    return runner && listingOf(runner, [home!])?.metatype === type;
  });
  return features.length === 1 ? workflowHostFor(app, features[0]!).workflow : undefined;
}

/** For a singleton from a factory or a value, into which Nest injects no properties. */
function findByInstance(runner: WorkflowRunner): Workflow | undefined {
  const hosts = [...listedHosts].reverse().map((ref) => ref.deref());
  return hosts.find((host) => host?.feature.listedInstances.includes(runner))?.workflow;
}

/**
 * `exports: [TypedWorkflowModule]` exports the provider of `forFeature()`, and not the listed one.
 * Whoever has found that provider before it is withdrawn gets this stand-in, which passes everything
 * on to the listed instance. If the class is request-scoped or transient, the stand-in is a plain
 * runner whose runs each make an instance.
 */
export function standInFor(listing: Provider, workflow: Workflow): WorkflowRunner {
  const plain = runnerFor(workflow);
  const target = () =>
    (isBuilt(listing) && isSingleton(listing) ? listing.instance : plain) as object;
  const standIn: WorkflowRunner = new Proxy(plain, {
    get(_, key, receiver) {
      const member: unknown = Reflect.get(target(), key);
      // A copy from withValues() inherits from this, and its methods must keep their own `this`.
      const isMethod =
        typeof member === 'function' && key !== 'constructor' && receiver === standIn;
      return isMethod ? (member.bind(target()) as unknown) : member;
    },
    getPrototypeOf: () => Reflect.getPrototypeOf(target()),
    set: (_, key, value) => Reflect.set(target(), key, value),
  });
  return standIn;
}
