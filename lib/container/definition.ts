import type { Graph } from '../graph/check-links.js';
import { checkGraph, type GraphSource } from '../graph/compile.js';
import { layOut } from '../graph/lay-out.js';
import type { Plan } from '../graph/plan.js';
import type { Report } from '../model/errors.js';
import { isRecord } from '../model/option-rules.js';
import type { WorkflowSettings } from '../model/settings.js';
import type { Class, TwType } from '../model/types.js';
import { checkCache } from './check-settings.js';

/** A workflow that has passed its checks. */
export interface Definition {
  readonly graph: Graph;
  readonly plan: Plan;
  readonly settings: WorkflowSettings;
  readonly components: readonly Class[];
  /** Values that take the place of their types' producers. */
  readonly standIns?: ReadonlyMap<TwType, unknown>;
}

export interface DefinitionSource extends GraphSource {
  readonly name: string;
  readonly hasOwnName: boolean;
  readonly settings: WorkflowSettings;
}

/** Reports every problem. What it returns makes the definition, if there was none. */
export function checkWorkflow(source: DefinitionSource, report: Report): () => Definition {
  const { name, hasOwnName, signature, settings, components } = source;
  const graph = checkGraph(source, report);
  const { cache } = settings;
  if (isRecord(cache)) checkCache(cache, { graph, signature, hasOwnName }, report);
  return () => ({ graph, plan: layOut(name, graph), settings, components });
}
