// Random workflows, and all that will happen to one run of each, as plain data.
import fc from 'fast-check';
import {
  draftSource,
  drawAfter,
  drawBareName,
  drawList,
  drawResults,
  drawSource,
  leavesOf,
} from './sources.js';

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
  /** A named step declares no `returns`, and all shared ones declare the same type. */
  style: weighted([3, 'typed'], [2, 'named'], [2, 'shared']),
  prefersSettled: oneIn(3),
  params: upTo(2, draftSource),
  /** The names in a `Results` parameter. */
  takes: upTo(3, fc.record({ pick, hasDefault: fc.boolean() })),
  each: fc.record({ source: draftSource, applies: oneIn(3) }),
  constraint: fc.record({
    source: draftSource,
    asks: weighted([2, 'value'], [2, 'none'], [2, 'even'], [1, 'given']),
    applies: oneIn(3),
  }),
  after: fc.record({ source: draftSource, applies: oneIn(4) }),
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
    outputs: upTo(3, draftSource, 1),
    bareOutputs: upTo(1, pick),
    /** Steps before this one may give the shared type, and the others may collect it. */
    firstCollector: fc.nat(5),
    usesSources: weighted([3, true], [1, false]),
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

/** Turns picks into sources. Types are names, and a step takes only from steps drawn before it. */
function link(draft) {
  const inputs = [{ type: 'in' }, { type: 'items[]' }];
  const given: { type: string; step? }[] = [...inputs];
  const steps: typeof draft.steps = [];
  const order = ({ step }) => COMPONENTS.indexOf(step.component) * 1000 + step.place;
  const sharedAt = (index) => {
    const shared = given.filter(({ step }) => step?.style === 'shared');
    shared.sort((a, b) => order(a as never) - order(b as never));
    return index >= draft.firstCollector ? shared : undefined;
  };
  const draw = (source, index = Infinity) => {
    if (draft.usesSources) return drawSource(source, given, sharedAt(index));
    const ifNone = source.ifNone === 'skip' ? 'skip' : 'optional';
    return drawSource({ ...source, form: 'one', byName: false, ifNone }, given, undefined);
  };

  for (const [index, drafted] of draft.steps.entries()) {
    const step = { ...drafted, name: `s${index}` };
    const isLate = step.style === 'shared' && index >= draft.firstCollector;
    if (isLate || !draft.usesSources) step.style = 'typed';
    step.prefersSettled &&= draft.usesSources;
    step.compensates &&= draft.canUndo;
    const lists = given.filter(({ type }) => type.endsWith('[]'));
    const list = { ...step.each.source, ...(!draft.usesSources && { form: 'one', byName: false }) };
    step.each = step.each.applies ? drawList(list, lists, sharedAt(index)) : undefined;
    step.params = step.params.map((source) => draw(source, index));
    if (draft.usesSources) step.params.push(...drawResults(step.takes, step, steps));
    const { source, asks, applies } = step.constraint;
    const asked = draft.usesSources || asks === 'none' ? asks : 'value';
    step.constraints = applies
      ? [{ source: draw({ ...source, ifNone: 'skip' }, index), asks: asked }]
      : [];
    const waits = draft.usesSources && step.after.applies && index > 0;
    step.after = waits ? [drawAfter(step.after.source, steps)] : [];
    step.results = resultsOf(step);
    step.isTuple = step.style === 'typed' && step.results.length + Number(step.isTuple) > 1;
    given.push(...step.results.map(({ type }) => ({ type, step })));
    steps.push(step);
  }

  // Every input must be used, and without prune every result too.
  const rest = { pick: 0, other: 0, byName: false, form: 'one', ifNone: 'optional' };
  const output = [
    ...draft.outputs.map((source) => draw(source)),
    ...(draft.usesSources ? draft.bareOutputs : []).flatMap((n) => drawBareName(n, steps)),
    ...(draft.prune ? inputs : given).map((result) => drawSource(rest, [result], undefined)),
  ];
  const keep = draft.prune === 'keep' ? steps[0].component : undefined;
  return { ...draft, steps, output, keep };
}

function resultsOf({ name, style, each, results }) {
  const [first = { optional: true, isList: false }] = results;
  const drawn = {
    typed: results,
    named: [{ ...first, optional: true }],
    shared: [{ ...first, isList: false }],
  }[style];
  return drawn.map(({ optional, isList }, member) => {
    return { type: `${name}.${member}${isList || each ? '[]' : ''}`, optional };
  });
}

export const sourcesOf = ({ each, params, constraints, after }) => [
  ...(each ? [each] : []),
  ...params,
  ...constraints.map(({ source }) => source),
  ...after,
];

export const needsOf = (step) => sourcesOf(step).flatMap(leavesOf);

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
