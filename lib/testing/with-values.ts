import type { Definition } from '../container/definition.js';
import { runnerFor, workflowOf, type WorkflowRunner } from '../container/workflow-runner.js';
import { layOut } from '../graph/lay-out.js';
import { needsOf, type Step, typesOf } from '../graph/plan.js';
import { neededSteps } from '../graph/prune.js';
import { WorkflowError } from '../model/errors.js';
import { unwrapOptional } from '../model/option.js';
import type { Offered, TwOptional, TwType } from '../model/types.js';
import { nameOf } from '../support/text.js';

type StandIns<Types extends readonly TwType[]> = {
  readonly [I in keyof Types]: readonly [Types[I], NoInfer<Offered<TwOptional<Types[I]>>>];
};

/**
 * An uncached runner in which the given values stand in for their types. Their producers do not
 * run, nor do steps that only fed those. `null`, `undefined` and `Option.none()` stand for none.
 *
 * @example await withValues(pageWorkflow, [[Product, product]]).run(id);
 */
export function withValues<Runner extends WorkflowRunner, const Types extends readonly TwType[]>(
  runner: Runner,
  values: StandIns<Types>,
): Runner {
  const workflow = workflowOf(runner);
  const { definition } = workflow;
  const standIns = new Map(definition.standIns);
  for (const [type, value] of pairsIn(values, workflow.name)) {
    const isInput = typesOf(definition.plan.input).includes(type);
    if (isInput || !definition.plan.slotOf.has(type)) {
      throw new WorkflowError(
        'INVALID_OPTIONS',
        `No step of workflow "${workflow.name}" gives ${nameOf(type)}, so no value can stand in ` +
          `for it. ${isInput ? 'It is the input: pass it to run().' : "Name a step's result type."}`,
      );
    }
    standIns.set(type, unwrapOptional(value));
  }

  const graph = { ...definition.graph, steps: remainingSteps(definition, standIns) };
  const variant = workflow.variant({
    graph,
    plan: layOut(workflow.name, graph, [...standIns.keys()]),
    settings: { ...definition.settings, cache: undefined },
    components: definition.components,
    standIns,
  });
  return runnerFor(variant, runner.constructor) as Runner;
}

function pairsIn(values: unknown, workflow: string): [TwType, unknown][] {
  const isPair = (entry: unknown) => Array.isArray(entry) && entry.length === 2;
  if (Array.isArray(values) && values.every(isPair)) return values as [TwType, unknown][];
  throw new WorkflowError(
    'INVALID_OPTIONS',
    `The values for workflow "${workflow}" are not pairs. Write withValues(runner, [[Type, value]]).`,
  );
}

function remainingSteps({ graph }: Definition, standIns: ReadonlyMap<TwType, unknown>): Step[] {
  const output = typesOf(graph.output);
  const taken = new Set([...output, ...graph.steps.flatMap(needsOf)]);
  return neededSteps(graph.steps, {
    output,
    given: new Set([...typesOf(graph.input), ...standIns.keys()]),
    // These are there for what they do, not for what they give.
    keeps: ({ results }) => !typesOf(results).some((type) => taken.has(type)),
  });
}
