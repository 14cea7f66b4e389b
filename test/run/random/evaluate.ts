// What a scenario should give, worked out one step after another with nothing from the library.
import {
  behaviourOf,
  needsOf,
  PRIORITIES,
  type Scenario,
  sourcesOf,
  valuesOf,
} from './scenario.js';
import { Failure, isEven, leavesOf, unsettledLeavesOf, valueOf } from './sources.js';

const reads = (leaves, step) => leaves.some((leaf) => leaf.step === step);

/** It goes on past a failure, so `calls` has all that could happen before the run stops. */
export function evaluate(scenario: Scenario) {
  const producersOf = (step) => scenario.steps.filter((other) => reads(needsOf(step), other));
  const steps = withoutPruned(scenario);
  const rankOf = (step) =>
    Math.min(
      PRIORITIES.indexOf(step.priority ?? 'medium'),
      ...steps.filter((other) => producersOf(other).includes(step)).map(rankOf),
    );

  const sources = [...steps.flatMap(sourcesOf), ...scenario.output];
  const mayFail = (step) =>
    reads(sources.flatMap(leavesOf), step) && !reads(sources.flatMap(unsettledLeavesOf), step);

  const values = new Map([
    ['in', scenario.input[0]],
    ['items[]', scenario.input[1]],
  ]);
  const calls = new Map();
  const skipped: string[] = [];
  for (const step of steps) {
    // What a failed step would have given is missing, and not none.
    if (!needsOf(step).every(({ type }) => values.has(type))) continue;
    const isSkipped = isBlocked(step, values);
    if (isSkipped) skipped.push(step.name);
    const results = isSkipped
      ? step.results.map(() => null)
      : evaluateStep(step, values, calls, mayFail(step));
    if (results) values.set(`${step.name}.end`, isSkipped ? null : true);
    if (results) values.set(`${step.name}.returned`, isSkipped ? null : { returned: results[0] });
    results?.forEach((value, member) => values.set(step.results[member].type, value));
  }

  const isComplete = scenario.output.flatMap(leavesOf).every(({ type }) => values.has(type));
  const given = isComplete ? scenario.output.map((source) => valueOf(source, values)) : [];
  const output = given.map((it, i) => (scenario.output[i].op === 'returned' ? it?.returned : it));
  return {
    steps: steps.map((step) => ({ ...step, rank: rankOf(step), producers: producersOf(step) })),
    calls,
    skipped,
    outcome: given.includes(null) ? { error: 'OUTPUT_SKIPPED' } : { output },
  };
}

function withoutPruned({ steps, prune, keep, output }: Scenario) {
  if (!prune) return steps;
  const wanted = output.flatMap(leavesOf);
  const isNeeded = (step) => {
    const needed = step.component === keep || reads(wanted, step);
    if (needed) wanted.push(...needsOf(step));
    return needed;
  };
  return steps.toReversed().filter(isNeeded).toReversed();
}

const ASKS = {
  value: (value) => value !== null,
  none: (value) => value === null,
  even: (value) => value !== null && isEven(value),
  given: (value) => value === 'given',
};

function isBlocked({ each, params, after, constraints }, values) {
  return (
    [...(each ? [each] : []), ...params, ...after].some((it) => valueOf(it, values) === null) ||
    constraints.some(({ source, asks }) => !ASKS[asks](valueOf(source, values)))
  );
}

/** The step's results, or undefined if it fails the run. */
function evaluateStep(step, values, calls, mayFail) {
  const args = step.params.map((source) => valueOf(source, values));
  const call = (item, args) => {
    const { results, last, error } = evaluateCall(step, item, args, calls);
    if (!error) return results;
    if (mayFail) return step.results.map(() => new Failure(error));
    last.failsRunWith = error;
    return undefined;
  };
  if (!step.each) return call(0, args);

  const rows = valueOf(step.each, values).map((value, item) => call(item, [value, ...args]));
  if (rows.includes(undefined)) return undefined;
  return step.results.map((_, member) => rows.map((row) => row[member]).filter((v) => v !== null));
}

function evaluateCall(step, item, args, calls) {
  for (let attempt = 0; ; attempt++) {
    const id = `${step.name}/${item}/${attempt}`;
    const last = { step: step.name, args, failsRunWith: undefined as string | undefined };
    calls.set(id, last);
    const { outcome, timesOut } = behaviourOf(step, item, attempt);
    if (!timesOut && outcome === 'invalid') return { last, error: 'INVALID_RESULT' };
    if (!timesOut && outcome !== 'error') return { last, results: valuesOf(step, outcome, id) };
    if (attempt + 1 < (step.attempts ?? 1)) continue;
    return step.hasFallback
      ? { last, results: valuesOf(step, 'value', `${step.name}/${item}/fallback`) }
      : { last, error: timesOut ? 'TIMEOUT' : `error of ${id}` };
  }
}
