import { runnerFor, workflowOf, type WorkflowRunner } from '../container/workflow-runner.js';
import { layOut } from '../graph/lay-out.js';
import { withOverrides } from '../graph/overrides.js';
import { WorkflowError } from '../model/errors.js';
import type { Option } from '../model/option.js';
import type { Given, Source } from '../model/sources.js';

type Overridable = Exclude<Source, string>;

type Overrides<Sources extends readonly Overridable[]> = {
  readonly [I in keyof Sources]: readonly [
    Sources[I],
    NoInfer<Given<Sources[I]> | Option<Given<Sources[I]>> | null | undefined>,
  ];
};

/**
 * An uncached runner in which the given values stand in for their sources. Their producers do not
 * run, nor do steps that only fed those. `null`, `undefined` and `Option.none()` stand for none.
 *
 * @example await withValues(pageWorkflow, [[Product, product]]).run(id);
 */
export function withValues<
  Runner extends WorkflowRunner,
  const Sources extends readonly Overridable[],
>(runner: Runner, values: Overrides<Sources>): Runner {
  const workflow = workflowOf(runner);
  const { definition, name } = workflow;
  const graph = withOverrides(definition.graph, pairsIn(values, name), name);
  const variant = workflow.variant({
    graph,
    plan: layOut(name, graph),
    settings: { ...definition.settings, cache: undefined },
    components: definition.components,
    isCopy: true,
  });
  return runnerFor(variant, runner.constructor) as Runner;
}

function pairsIn(values: unknown, workflow: string): [unknown, unknown][] {
  const isPair = (entry: unknown) => Array.isArray(entry) && entry.length === 2;
  if (Array.isArray(values) && values.every(isPair)) return values as [unknown, unknown][];
  throw new WorkflowError(
    'INVALID_OPTIONS',
    `The values for workflow "${workflow}" are not pairs. Write withValues(runner, [[Type, value]]).`,
  );
}
