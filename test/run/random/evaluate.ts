// What a scenario should give, worked out one step after another with nothing from the library.
import { behaviourOf, needsOf, PRIORITIES, type Scenario, valuesOf } from './scenario.js';

const toOption = (value) => ({ hasValue: value !== null, value: value ?? undefined });

/** It goes on past a failure, so `calls` has all that could happen before the run stops. */
export function evaluate(scenario: Scenario) {
  const producersOf = (step) =>
    scenario.steps.filter(({ results }) =>
      results.some(({ type }) => needsOf(step).includes(type)),
    );
  const steps = withoutPruned(scenario);
  const rankOf = (step) =>
    Math.min(
      PRIORITIES.indexOf(step.priority ?? 'medium'),
      ...steps.filter((other) => producersOf(other).includes(step)).map(rankOf),
    );

  const values = new Map([
    ['in', scenario.input[0]],
    ['items[]', scenario.input[1]],
  ]);
  const calls = new Map();
  const skipped: string[] = [];
  for (const step of steps) {
    // What a failed step would have given is missing, and not none.
    if (!needsOf(step).every((type) => values.has(type))) continue;
    const isSkipped = isBlocked(step, values);
    if (isSkipped) skipped.push(step.name);
    const results = isSkipped ? step.results.map(() => null) : evaluateStep(step, values, calls);
    results?.forEach((value, member) => values.set(step.results[member].type, value));
  }

  const read = ({ type, optional }) => (optional ? toOption(values.get(type)) : values.get(type));
  const output = scenario.output.map(read);
  return {
    steps: steps.map((step) => ({ ...step, rank: rankOf(step), producers: producersOf(step) })),
    calls,
    skipped,
    outcome: output.includes(null) ? { error: 'OUTPUT_SKIPPED' } : { output },
  };
}

function withoutPruned({ steps, prune, keep, output }: Scenario) {
  if (!prune) return steps;
  const wanted = output.map(({ type }) => type);
  const isNeeded = (step) => {
    const needed =
      step.component === keep || step.results.some(({ type }) => wanted.includes(type));
    if (needed) wanted.push(...needsOf(step));
    return needed;
  };
  return steps.toReversed().filter(isNeeded).toReversed();
}

function isBlocked({ each, params, constraints }, values) {
  const isNone = (type) => values.get(type) === null;
  return (
    isNone(each) ||
    params.some(({ type, optional }) => !optional && isNone(type)) ||
    constraints.some(({ type, hasNone }) => isNone(type) !== hasNone)
  );
}

/** The step's results, or undefined if it fails. */
function evaluateStep(step, values, calls) {
  const args = step.params.map(({ type, optional }) =>
    optional ? toOption(values.get(type)) : values.get(type),
  );
  if (!step.each) return evaluateCall(step, 0, args, calls);

  const rows = values
    .get(step.each)
    .map((value, item) => evaluateCall(step, item, [value, ...args], calls));
  if (rows.includes(undefined)) return undefined;
  return step.results.map((_, member) => rows.map((row) => row[member]).filter((v) => v !== null));
}

function evaluateCall(step, item, args, calls) {
  const attempts = step.attempts ?? 1;
  for (let attempt = 0; attempt < attempts; attempt++) {
    const id = `${step.name}/${item}/${attempt}`;
    const call = { step: step.name, args, failsRunWith: undefined as string | undefined };
    calls.set(id, call);
    const { outcome, timesOut } = behaviourOf(step, item, attempt);
    if (timesOut || outcome === 'error') {
      const isLast = attempt === attempts - 1 && !step.hasFallback;
      if (isLast) call.failsRunWith = timesOut ? 'TIMEOUT' : `error of ${id}`;
    } else if (outcome === 'invalid') {
      call.failsRunWith = 'INVALID_RESULT';
      return undefined;
    } else {
      return valuesOf(step, outcome, id);
    }
  }
  return step.hasFallback ? valuesOf(step, 'value', `${step.name}/${item}/fallback`) : undefined;
}
