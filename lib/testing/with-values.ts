import { runnerLike, workflowOf, type WorkflowRunner } from '../container/workflow-runner.js';
import { layOut } from '../graph/lay-out.js';
import { withOverrides } from '../graph/overrides.js';
import { WorkflowError } from '../model/errors.js';
import type { Option } from '../model/option.js';
import type { Given, MemberOf, OutcomeOf, Source } from '../model/sources.js';

type StandIn<S, Runner> = S extends string
  ? OutcomeOf<MemberOf<Runner, S>>
  : Given<S> | Option<Given<S>> | null | undefined;

type Overrides<Sources extends readonly Source[], Runner> = {
  readonly [I in keyof Sources]: readonly [Sources[I], NoInfer<StandIn<Sources[I], Runner>>];
};

/**
 * An uncached runner in which the given values stand in for their sources. Their producers do not
 * run, nor do steps that only fed those. `null`, `undefined` and `Option.none()` stand for none,
 * but `Results` gets each value as it is. For a runner class with steps, a source may be a step's name.
 *
 * @example await withValues(pageWorkflow, [[Product, product]]).run(id);
 */
export function withValues<Runner extends WorkflowRunner, const Sources extends readonly Source[]>(
  runner: Runner,
  values: Overrides<Sources, Runner>,
): Runner {
  const workflow = workflowOf(runner);
  const { definition, name } = workflow;
  const graph = withOverrides(definition.graph, pairsIn(values, name), name, definition.runner);
  const variant = workflow.variant({
    graph,
    plan: layOut(name, graph),
    settings: { ...definition.settings, cache: undefined },
    components: definition.components,
    runner: definition.runner,
    isCopy: true,
  });
  return runnerLike(runner, variant) as Runner;
}

function pairsIn(values: unknown, workflow: string): [unknown, unknown][] {
  const isPair = (entry: unknown) => Array.isArray(entry) && entry.length === 2;
  if (Array.isArray(values) && values.every(isPair)) return values as [unknown, unknown][];
  throw new WorkflowError(
    'INVALID_OPTIONS',
    `The values for workflow "${workflow}" are not pairs. Write withValues(runner, [[Type, value]]).`,
  );
}
