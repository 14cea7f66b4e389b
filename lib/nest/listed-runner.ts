// A runner class that has steps and is listed in "providers" is made by Nest, not by forFeature().
import { Inject, Optional } from '@nestjs/common';
import { ModuleRef, ModulesContainer } from '@nestjs/core';
import { attach, FIND_WORKFLOW, runnerFor, WorkflowRunner } from '../container/workflow-runner.js';
import type { Workflow } from '../container/workflow.js';
import { AppView } from './app-view.js';
import { listingOf } from './find-components.js';
import { isBuilt } from './nest-internals.js';
import { isSingleton, type Provider } from './providers.js';
import { Registration } from './registration.js';
import { workflowHostFor } from './workflow-host.js';

const APP = Symbol('app');
const MODULE = Symbol('module');

interface Injected {
  [APP]?: ModulesContainer;
  [MODULE]?: ModuleRef;
}

/** By the `ModuleRef` of the module that lists a runner, and then by the runner's class. */
const found = new WeakMap<ModuleRef, Map<unknown, Workflow>>();

/**
 * Has Nest tell every runner that it makes which app and module it is in. That leads to its
 * `forFeature()`, whatever its scope, and however many apps share the class.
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
        Object.defineProperty(this, key, { value, configurable: true });
      },
    });
  }
  Object.defineProperty(prototype, FIND_WORKFLOW, { value: findWorkflow });
}

function findWorkflow(this: Injected): Workflow | undefined {
  const { [APP]: container, [MODULE]: ref, constructor } = this;
  if (!container || !ref) return undefined;
  const known = found.get(ref) ?? new Map<unknown, Workflow>();
  const workflow = known.get(constructor) ?? search(AppView.of(container), ref, this);
  if (!workflow) return undefined;
  found.set(ref, known.set(constructor, workflow));
  attach(this, workflow);
  return workflow;
}

function search(app: AppView, ref: ModuleRef, runner: object): Workflow | undefined {
  const home = app.moduleWith(ref);
  const feature = [...(home?.imports ?? [])].find((module) => {
    const registration = module.providers.get(Registration)?.instance as Registration | undefined;
    const listing = registration && listingOf(registration.runner, [home!]);
    return listing?.metatype === runner.constructor;
  });
  return feature && workflowHostFor(app, feature).workflow;
}

/**
 * What a module gets that reaches the runner through `exports: [TypedWorkflowModule]` alone.
 * It passes everything on to the singleton. Without one, each run makes an instance.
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
    set: (_, key, value) => Reflect.set(target(), key, value),
  });
  return standIn;
}
