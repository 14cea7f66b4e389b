import { TwPriority, undoOf } from '../model/step-options.js';
import { expectedBy, labelOf } from '../graph/labels.js';
import { isRead, type Link, readsOf } from '../graph/links.js';
import {
  flatParamsOf,
  type Parameter,
  type Plan,
  type PlannedStep,
  type Shape,
} from '../graph/plan.js';
import { type CacheOptions, gatheringOf, refreshAgeOf } from '../model/cache-options.js';
import type { Warning, WarningCode } from '../model/errors.js';
import type { WorkflowSettings } from '../model/settings.js';

/** What is taken: a type, under a name that is unique in its workflow, or another source. */
export interface SourceDescription {
  /** Such as `Order`, `CheckoutSteps.total` or `allOf(Fee)`. */
  type: string;
  /** For a source other than a type: the names of the steps that it reads, and `input`. */
  from?: string[];
}

/** A value that is given or taken. */
export interface PortDescription extends SourceDescription {
  optional: boolean;
}

interface RetryDescription {
  attempts: number;
  delay?: number;
  factor?: number;
  maxDelay?: number;
}

/** One step of a `WorkflowDescription`. */
export interface StepDescription {
  /** `Class.method`, as in events and messages. */
  name: string;
  component: string;
  method: string;
  static: boolean;
  /** For `each`, `type` is the list's. A `signal` and a `context` need no producer. `Results` has an entry for each name. */
  params: (SourceDescription & { kind: 'plain' | 'optional' | 'each' | 'signal' | 'context' })[];
  results: PortDescription[];
  /** `is` is the value as text, or `a predicate`. */
  constraints: (SourceDescription & { hasNone: boolean; is?: string })[];
  after?: SourceDescription[];
  /** As declared. */
  priority: TwPriority;
  /** When it runs: its priority, or the highest of the steps that depend on it. */
  phase: TwPriority;
  /** Only those that are set. */
  policies: {
    timeout?: number;
    retry?: RetryDescription;
    policy?: true;
    fallback?: true;
    compensate?: string;
    compensateTimeout?: number;
    compensateRetry?: RetryDescription;
    idempotent?: boolean;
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
  /** What is legal, and usually a mistake. Each message holds its fix. */
  warnings?: { code: WarningCode; message: string }[];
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
    batchWindow?: number;
    batchMaxSize?: number;
    near?: boolean;
    copy?: boolean;
    maxBytes?: number;
    /** `true` for as long as it takes. */
    refreshWait?: number | true;
    tags?: true;
    ttlOf?: true;
  };
}

export function describePlan(
  plan: Plan,
  settings: WorkflowSettings,
  warnings: readonly Warning[] = [],
): WorkflowDescription {
  const description: WorkflowDescription = {
    name: plan.name,
    input: describeSlots(plan.input, 0, plan),
    output: plan.output.ports.map(({ source, optional }) => ({
      ...describeSource(source, plan),
      optional: optional || source.kind === 'maybe',
    })),
    steps: plan.steps.map((step) => describeStep(step, plan)),
    pruned: plan.pruned.map(({ name }) => name),
    warnings: warnings.length > 0 ? warnings.map(describeWarning) : undefined,
    concurrency: settings.concurrency,
    timeout: settings.timeout,
    cache: settings.cache && describeCache(settings.cache),
  };
  // The round trip drops what is unset or unlimited, and functions such as `retryIf`.
  const json = JSON.stringify(description, (_, v: unknown) => (v === Infinity ? undefined : v));
  return JSON.parse(json) as WorkflowDescription;
}

function describeWarning({ code, what, fixes }: Warning) {
  return { code, message: [what, ...fixes].join('\n') };
}

function describeStep(step: PlannedStep, plan: Plan): StepDescription {
  const { timeout, retry, policy, fallback, idempotent, concurrency, priority } = step.options;
  const undo = undoOf(step.options);
  const after = step.after.map((source) => describeSource(source, plan));
  return {
    name: step.name,
    component: step.component.name,
    method: step.method,
    static: step.isStatic,
    params: flatParamsOf(step).map((param) => describeParameter(param, plan)),
    results: describeSlots(step.results, step.firstSlot, plan),
    constraints: step.constraints.map((constraint) => ({
      ...describeSource(constraint.source, plan),
      hasNone: constraint.hasNone,
      is: expectedBy(constraint),
    })),
    after: after.length > 0 ? after : undefined,
    priority: priority ?? TwPriority.Medium,
    phase: step.phase,
    policies: {
      timeout,
      retry,
      policy: policy && true,
      fallback: fallback ? true : undefined,
      compensate: undo?.method,
      compensateTimeout: undo?.timeout,
      compensateRetry: undo?.retry,
      idempotent,
      concurrency,
    },
  };
}

function describeCache(cache: CacheOptions): WorkflowDescription['cache'] {
  const gathering = gatheringOf(cache);
  return {
    ttl: cache.ttl,
    refreshAfter: refreshAgeOf(cache),
    store: cache.store === undefined ? 'memory' : 'external',
    batch: Boolean(cache.batch),
    maxEntries: cache.maxEntries,
    storeTimeout: cache.storeTimeout,
    version: cache.version,
    maxWaiters: cache.maxWaiters,
    lease: cache.lease,
    batchWindow: gathering?.window,
    batchMaxSize: gathering?.maxSize,
    near: cache.near,
    copy: cache.copy,
    maxBytes: cache.maxBytes,
    refreshWait: cache.refreshWait === Infinity || cache.refreshWait,
    tags: cache.tags && true,
    ttlOf: cache.ttlOf && true,
  };
}

function describeParameter({ kind, source }: Parameter, plan: Plan) {
  if (!source) return { type: kind === 'signal' ? 'AbortSignal' : 'StepContext', kind };
  return { ...describeSource(source, plan), kind: source.kind === 'maybe' ? 'optional' : kind };
}

function describeSource(link: Link, plan: Plan): SourceDescription {
  const type = labelOf(link, plan);
  // A value from `withValues` needs an origin only if a step gives its type too.
  if (link.type && (isRead(link) || !plan.labelOfType.has(link.type))) return { type };
  const from = link.kind === 'constant' ? [undefined] : readsOf(link).map(({ step }) => step);
  return { type, from: [...new Set(from)].map((step) => step ?? 'input') };
}

function describeSlots({ ports }: Shape, firstSlot: number, plan: Plan): PortDescription[] {
  return ports.map(({ optional }, index) => ({ type: plan.labelOf[firstSlot + index]!, optional }));
}
