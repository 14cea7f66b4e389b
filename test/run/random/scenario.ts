// Random workflows, and all that will happen to one run of each, as plain data.
import fc from 'fast-check';

export const PRIORITIES = ['exclusive', 'high', 'medium', 'low'];
export const COMPONENTS = ['Singleton', 'PerRun', 'PerRunAsync'];
/** Step timeouts and backoffs end on multiples of 10 ms, so a run's timeout ties with none. */
export const STEP_TIMEOUT = 100;

const weighted = (...choices) =>
  fc.oneof(...choices.map(([weight, value]) => ({ weight, arbitrary: fc.constant(value) })));
const oneIn = (n) => weighted([n - 1, false], [1, true]);
const rarely = (n, ...values) => weighted([(n - 1) * values.length], ...values.map((v) => [1, v]));
const upTo = (maxLength, item, minLength = 0) =>
  fc.array(item, { minLength, maxLength, size: 'max' });
const pick = fc.nat(999);

const behaviour = fc.record({
  mode: weighted([3, 'sync'], [4, 'promise'], [1, 'observable']),
  outcome: weighted([24, 'value'], [8, 'none'], [6, 'error'], [1, 'invalid']),
  /** Whether it outlasts the step's timeout. */
  slow: oneIn(3),
});

const draftStep = fc.record({
  place: pick,
  component: fc.constantFrom(...COMPONENTS),
  params: upTo(2, fc.record({ pick, optional: fc.boolean() })),
  each: rarely(3, 0, 1, 2),
  constraint: fc.record({ pick, hasNone: oneIn(3), applies: oneIn(4) }),
  results: upTo(3, fc.record({ optional: fc.boolean(), isList: oneIn(4) })),
  isTuple: oneIn(4),
  takesSignal: oneIn(3),
  priority: rarely(3, 'exclusive', 'high', 'low'),
  timeout: rarely(3, STEP_TIMEOUT),
  attempts: rarely(2, 2, 3),
  delay: fc.constantFrom(0, 20),
  hasBulkhead: oneIn(6),
  hasFallback: oneIn(3),
  compensates: fc.boolean(),
  concurrency: rarely(2, 1, 2),
  behaviours: upTo(4, behaviour, 1),
});

export const scenarios = fc
  .record({
    steps: upTo(9, draftStep, 1),
    input: fc.tuple(fc.constantFrom('given', null), fc.subarray(['w', 'x', 'y', 'z'])),
    outputs: upTo(3, fc.record({ pick, optional: weighted([4, true], [1, false]) }), 1),
    prune: rarely(4, true, 'keep'),
    canUndo: fc.boolean(),
    concurrency: rarely(3, 1, 2, 3),
    timeout: rarely(5, 5, 105),
    abortAtTurn: rarely(5, 1, 2, 3, 5, 8),
    /** Which of the things that can happen next does. */
    choices: upTo(12, pick, 1),
  })
  .map(link);

export type Scenario = ReturnType<typeof link>;

/** Turns picks into types, which are names. A step takes only from steps drawn before it. */
function link(draft) {
  const types = ['in', 'items[]'];
  const choose = (among, n) => among.at(-1 - (n % among.length));
  const steps = draft.steps.map((step, index) => {
    const name = `s${index}`;
    const lists = types.filter((type) => type.endsWith('[]'));
    const each = step.each === undefined ? undefined : choose(lists, step.each);
    const params = step.params.map(({ pick, optional }) => ({
      type: choose(types, pick),
      optional,
    }));
    const { pick, hasNone, applies } = step.constraint;
    const constraints = applies ? [{ type: choose(types, pick), hasNone }] : [];
    const results = step.results.map(({ optional, isList }, member) => {
      return { type: `${name}.${member}${isList || each ? '[]' : ''}`, optional };
    });
    types.push(...results.map(({ type }) => type));
    const isTuple = results.length > 1 || (results.length === 1 && step.isTuple);
    const compensates = draft.canUndo && step.compensates;
    return { ...step, name, each, params, constraints, results, isTuple, compensates };
  });

  // Every input must be used, and without prune every result too.
  const output = [
    ...draft.outputs.map(({ pick, optional }) => ({ type: choose(types, pick), optional })),
    ...(draft.prune ? types.slice(0, 2) : types).map((type) => ({ type, optional: true })),
  ];
  const keep = draft.prune === 'keep' ? steps[0].component : undefined;
  return { ...draft, steps, output, keep };
}

export const needsOf = ({ each, params, constraints }) => [
  ...(each ? [each] : []),
  ...[...params, ...constraints].map(({ type }) => type),
];

/** What the step's method does on one attempt for one item. */
export function behaviourOf(step, item, attempt) {
  const { mode, outcome, slow } = step.behaviours[(item + attempt) % step.behaviours.length];
  const hasPlainResult = step.isTuple || step.results.some(({ optional }) => !optional);
  return {
    mode,
    outcome: outcome === 'invalid' && !hasPlainResult ? 'none' : outcome,
    timesOut: slow && mode !== 'sync' && step.timeout !== undefined,
  };
}

/** A value for each result of the step. `tag` tells whose they are. */
export function valuesOf(step, outcome, tag) {
  return step.results.map(({ type, optional }, member) => {
    if (optional && outcome === 'none') return null;
    const value = `${tag}:${member}`;
    return type.endsWith('[]') && !step.each ? [`${value}a`, `${value}b`, `${value}c`] : value;
  });
}
