// Random sources as plain data, what each should give, and how a user would write it.
import fc from 'fast-check';
import { allOf, firstOf, maybe, optional, Results, settled } from 'nestjs-typed-workflow';

const pick = fc.nat(999);
export const choose = (among, n) => among.at(-1 - (n % among.length));

export const draftSource = fc.record({
  pick,
  other: pick,
  byName: fc.boolean(),
  form: fc.constantFrom(
    ...['one', 'one', 'one', 'one', 'settled', 'settledMaybe', 'firstOf', 'settledFirst'],
    ...['allShared', 'allShared', 'firstShared'],
  ),
  ifNone: fc.constantFrom('skip', 'skip', 'optional', 'maybe'),
});

const around = (op, ...of) => ({ op, of });

/** `results` are those that may be taken, and `shared` the ones that all have one type. */
export function drawSource({ pick, other, byName, form, ifNone }, results, shared) {
  const one = (n, isSettled = false) => {
    const result = choose(results, n);
    const taken = leafOf(result, byName);
    if (!isSettled && !result.step?.prefersSettled) return taken;
    return around(taken.byName && result.step.each ? 'outcomes' : 'settled', taken);
  };
  const members = shared?.map((result) => leafOf(result, true));
  const single = members?.filter(({ step }) => !step.each);
  let source: object = one(pick, form === 'settled');
  if (form === 'firstOf') source = around('firstOf', one(pick), one(other));
  const leaf = (n) => leafOf(choose(results, n), byName);
  if (form === 'settledMaybe') source = around('settled', around('maybe', leaf(pick)));
  if (form === 'settledFirst')
    source = around('settled', around('firstOf', leaf(pick), leaf(other)));
  if (form === 'allShared' && members) source = around(byName ? 'all' : 'allSettled', ...members);
  if (form === 'firstShared' && single?.length) source = around('firstShared', ...single);
  return ifNone === 'skip' ? source : around(ifNone, source);
}

/** The list that a step runs for each item of. */
export function drawList({ pick, other, byName, form }, lists, shared) {
  const one = (n) => leafOf(choose(lists, n), byName);
  if (form.endsWith('Shared') && shared)
    return around('all', ...shared.map((it) => leafOf(it, true)));
  return ['firstOf', 'settledFirst'].includes(form)
    ? around('firstOf', one(pick), one(other))
    : one(pick);
}

function leafOf({ type, step }: { type: string; step? }, prefersName) {
  const canBeNamed = step !== undefined && !step.isTuple;
  return { op: 'value', type, step, byName: canBeNamed && (prefersName || step.style !== 'typed') };
}

export function drawAfter({ pick, other, form, ifNone }, steps) {
  const one = (n) => {
    const step = choose(steps, n);
    const end = { op: 'end', type: `${step.name}.end`, step, byName: true };
    return step.prefersSettled ? around('settled', end) : end;
  };
  const source = form === 'firstOf' ? around('firstOf', one(pick), one(other)) : one(pick);
  return ifNone === 'maybe' ? around('maybe', source) : source;
}

/** Only a step of the runner class can name the input. */
export const RUNNER = 'Singleton';

const returnedBy = (step) => ({ op: 'returned', type: `${step.name}.returned`, step });
const givesOneValue = (step) => !step.each && !step.isTuple && step.results.length > 0;

/** A `Results` parameter, or none if there is nothing for it to name. */
export function drawResults(picks, taker, steps) {
  const own = steps.filter((step) => step.component === taker.component && givesOneValue(step));
  const names = new Map();
  for (const { pick, hasDefault } of picks) {
    const step = choose(taker.component === RUNNER ? [undefined, ...own] : own, pick);
    if (step) names.set(step.name, { ...returnedBy(step), hasDefault });
    else if (taker.component === RUNNER)
      names.set('input', around('input', { type: 'in' }, { type: 'items[]' }));
  }
  return names.size > 0
    ? [{ ...around('results', ...names.values()), names: [...names.keys()] }]
    : [];
}

/** The bare name of a step of the runner class as an output, if there is such a step. */
export function drawBareName(pick, steps) {
  const step = choose(
    steps.filter((it) => it.component === RUNNER && givesOneValue(it)),
    pick,
  );
  return step ? [returnedBy(step)] : [];
}

export const leavesOf = (source) => (source.of ? source.of.flatMap(leavesOf) : [source]);

/** The leaves whose failure would not be taken as an outcome. */
export function unsettledLeavesOf(source) {
  if (['settled', 'outcomes', 'allSettled'].includes(source.op)) return [];
  return source.of ? source.of.flatMap(unsettledLeavesOf) : [source];
}

export class Failure {
  constructor(readonly reason: string) {}
}

const outcomeOf = (value) =>
  value instanceof Failure
    ? { status: 'rejected', reason: value.reason }
    : { status: 'fulfilled', value };

/** `null` is none. What a step `returned` is wrapped as `{ returned }`, since there `null` is a value. */
export function valueOf(source, values: Map<string, unknown>) {
  if (!source.of) return values.get(source.type);
  const all = source.of.map((of) => valueOf(of, values));
  const [value] = all;
  const present = () =>
    all.flatMap((it, i) => (it === null ? [] : source.of[i].step.each ? it : [it]));
  switch (source.op) {
    case 'maybe':
      return value ?? undefined;
    case 'optional':
      return { hasValue: value !== null, value: value ?? undefined };
    case 'settled': {
      const results = leavesOf(source).flatMap(({ type }) => values.get(type));
      const result = results.find((it) => it instanceof Failure) ?? value;
      return result === null ? null : outcomeOf(result);
    }
    case 'input':
      return { returned: [value ?? undefined, all[1]] };
    case 'results':
      if (all.some((it, i) => it === null && !source.of[i].hasDefault)) return null;
      return Object.fromEntries(source.names.map((name, i) => [name, all[i]?.returned]));
    case 'outcomes':
      return value && value.map(outcomeOf);
    case 'all':
      return present();
    case 'allSettled':
      return present().map(outcomeOf);
    default:
      return all.find((it) => it !== null) ?? null;
  }
}

/** `typeOf` and `nameOf` give the token of a type and the source that names a step. */
export function written(source, { typeOf, nameOf }) {
  const inner = () => source.of.map((of) => written(of, { typeOf, nameOf }));
  const forms = {
    value() {
      if (!source.byName) return typeOf(source.type);
      return source.step.each ? allOf(nameOf(source.step)) : nameOf(source.step);
    },
    end: () => nameOf(source.step),
    returned: () => source.step.name,
    results: () => Results,
    maybe: () => maybe(inner()[0]),
    optional: () => optional(inner()[0]),
    settled: () => settled(inner()[0]),
    firstOf: () => firstOf(...inner()),
    outcomes: () => allOf(settled(nameOf(source.of[0].step))),
    all: () => allOf(typeOf('shared')),
    allSettled: () => allOf(settled(typeOf('shared'))),
    firstShared: () => firstOf(typeOf('shared')),
  };
  return forms[source.op]();
}

/** The predicate of `is`. It holds for about half of all values. */
export const isEven = (value) => JSON.stringify(plain(value)).length % 2 === 0;

/** A value with the codes of the library's errors in their place. */
export function plain(value) {
  if (value instanceof Error) return value['code'];
  if (Array.isArray(value)) return value.map(plain);
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([key, it]) => [key, plain(it)]));
}
