import { declaredSteps } from '../decorators/declarations.js';
import { checkGraph, type GraphSource } from '../graph/compile.js';
import { layOut } from '../graph/lay-out.js';
import type { Graph, Plan } from '../graph/plan.js';
import type { Report, Warn, Warning } from '../model/errors.js';
import type { WorkflowSettings } from '../model/settings.js';
import type { Class } from '../support/classes.js';
import type { Log } from '../support/log.js';
import { isRecord } from '../support/objects.js';
import { checkCache } from './check-cache.js';

/** A workflow that has passed its checks. */
export interface Definition {
  readonly graph: Graph;
  readonly plan: Plan;
  readonly settings: WorkflowSettings;
  readonly components: readonly Class[];
  /** The runner class, if it is one of the components. */
  readonly runner?: Class;
  readonly warnings?: readonly Warning[];
  /** Whether `withValues` made it from another. */
  readonly isCopy?: true;
}

export interface DefinitionSource extends GraphSource {
  readonly name: string;
  readonly hasOwnName: boolean;
  readonly settings: WorkflowSettings;
  /** What was found before the graph was read. */
  readonly warnings?: readonly Warning[];
  /** Reports a component that cannot be made in a run that has no caller. */
  readonly checkCacheable?: (component: Class) => void;
  /** Warns of components that the workflow may have taken by mistake. */
  readonly checkTaken?: (components: ReadonlySet<Class>, warn: Warn) => unknown;
}

/** Reports every problem. What it returns makes the definition, if there was none. */
export function checkWorkflow(source: DefinitionSource, report: Report): () => Definition {
  const { name, hasOwnName, signature, settings, components, runner } = source;
  if (runner) checkStepNames(runner, report);
  const graph = checkGraph(source, report);
  const { cache } = settings;
  if (isRecord(cache)) {
    checkCache(cache, { graph, signature, hasOwnName }, report);
    const made = graph.steps.filter(({ isStatic }) => !isStatic).map(({ component }) => component);
    for (const component of new Set(made)) source.checkCacheable?.(component);
  }

  const warnings = [...(source.warnings ?? []), ...graph.warnings];
  const taken = new Set(graph.steps.map(({ component }) => component));
  source.checkTaken?.(taken, (code, what, ...fixes) => warnings.push({ code, what, fixes }));
  for (const { code, what, fixes, passesStrict } of warnings) {
    if (passesStrict ? settings.strict === 'all' : settings.strict) report(code, what, ...fixes);
  }
  return () => ({ graph, plan: layOut(name, graph), settings, components, runner, warnings });
}

const RUNNER_MEMBERS = ['run', 'invalidate', 'events$', 'describe', 'toMermaid'];

function checkStepNames(runner: Class, report: Report): void {
  for (const { method, isStatic } of declaredSteps(runner)) {
    if (isStatic || !RUNNER_MEMBERS.includes(method)) continue;
    const what = `The step ${runner.name}.${method} hides the runner's own "${method}".`;
    report('INVALID_OPTIONS', what, 'Give the step another name.');
  }
}

export function logWarnings({ plan, warnings = [] }: Definition, log: Log): void {
  for (const { code, what, fixes } of warnings) {
    log.warn([`Workflow "${plan.name}": ${what} [${code}]`, ...fixes].join('\n'));
  }
}
