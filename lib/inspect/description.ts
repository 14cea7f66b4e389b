import { TwPriority } from '../model/step-options.js';
import type { Plan, PlannedStep, Shape } from '../graph/plan.js';
import { type CacheOptions, refreshAgeOf } from '../model/cache-options.js';
import type { WorkflowSettings } from '../model/settings.js';
import type { TwType } from '../model/types.js';

/** A value that is given or taken. Types go by names that are unique in their workflow. */
export interface PortDescription {
  type: string;
  optional: boolean;
}

/** One step of a `WorkflowDescription`. */
export interface StepDescription {
  /** `Class.method`, as in events and messages. */
  name: string;
  component: string;
  method: string;
  static: boolean;
  /** For `each`, `type` is the list's. A `signal` needs no producer. */
  params: { type: string; kind: 'plain' | 'optional' | 'each' | 'signal' }[];
  results: PortDescription[];
  constraints: { type: string; hasNone: boolean }[];
  /** As declared. */
  priority: TwPriority;
  /** When it runs: its priority, or the highest of the steps that depend on it. */
  phase: TwPriority;
  /** Only those that are set. */
  policies: {
    timeout?: number;
    retry?: { attempts: number; delay?: number; factor?: number; maxDelay?: number };
    policy?: true;
    fallback?: true;
    compensate?: string;
    concurrency?: number;
  };
}

/** A workflow's plan as plain JSON. Settings that are not in force are left out. */
export interface WorkflowDescription {
  name: string;
  input: PortDescription[];
  output: PortDescription[];
  /** By phase, then in declaration order. */
  steps: StepDescription[];
  /** Names of the steps that `prune` dropped. */
  pruned: string[];
  concurrency?: number;
  timeout?: number;
  cache?: {
    ttl: number;
    refreshAfter: number | false;
    store: 'memory' | 'external';
    batch: boolean;
    maxEntries?: number;
    storeTimeout?: number;
    version?: string;
    maxWaiters?: number;
    lease?: number;
  };
}

export function describePlan(plan: Plan, settings: WorkflowSettings): WorkflowDescription {
  const description: WorkflowDescription = {
    name: plan.name,
    input: describeShape(plan.input, plan),
    output: describeShape(plan.output, plan),
    steps: plan.steps.map((step) => describeStep(step, plan)),
    pruned: plan.pruned.map(({ name }) => name),
    concurrency: settings.concurrency,
    timeout: settings.timeout,
    cache: settings.cache && describeCache(settings.cache),
  };
  // The round trip drops what is unset or unlimited, and functions such as `retryIf`.
  const json = JSON.stringify(description, (_, v: unknown) => (v === Infinity ? undefined : v));
  return JSON.parse(json) as WorkflowDescription;
}

function describeStep(step: PlannedStep, plan: Plan): StepDescription {
  const { timeout, retry, policy, fallback, compensate, concurrency, priority } = step.options;
  return {
    name: step.name,
    component: step.component.name,
    method: step.method,
    static: step.isStatic,
    params: step.params.map(({ type, kind }) => ({
      type: kind === 'signal' ? 'AbortSignal' : labelOf(type, plan),
      kind,
    })),
    results: step.results.ports.map(({ optional }, index) => ({
      type: plan.labelOf[step.firstSlot + index]!,
      optional,
    })),
    constraints: step.constraints.map(({ type, hasNone }) => ({
      type: labelOf(type, plan),
      hasNone,
    })),
    priority: priority ?? TwPriority.Medium,
    phase: step.phase,
    policies: {
      timeout,
      retry,
      policy: policy && true,
      fallback: fallback && true,
      compensate,
      concurrency,
    },
  };
}

function describeCache(cache: CacheOptions): WorkflowDescription['cache'] {
  const { ttl, maxEntries, storeTimeout, version, maxWaiters, lease, batch = false } = cache;
  const store = cache.store === undefined ? 'memory' : 'external';
  const refreshAfter = refreshAgeOf(cache);
  return { ttl, refreshAfter, store, batch, maxEntries, storeTimeout, version, maxWaiters, lease };
}

function describeShape({ ports }: Shape, plan: Plan): PortDescription[] {
  return ports.map(({ type, optional }) => ({ type: labelOf(type, plan), optional }));
}

function labelOf(type: TwType, plan: Plan): string {
  return plan.labelOf[plan.slotOf.get(type)!]!;
}
