import { expect, jest, test } from '@jest/globals';
import fc from 'fast-check';
import { useFakeClock } from '../kit.js';
import { evaluate } from './evaluate.js';
import { type Attempt, type Moment, Play } from './play.js';
import { type Scenario, scenarios } from './scenario.js';

useFakeClock();

// For a longer search: SEED=1 RUNS=50000 npm run jest -- test/run/random
const seed = Number(process.env.SEED ?? 20_261_221);
const numRuns = Number(process.env.RUNS ?? 3_000);

const isBefore = (a: Moment | undefined, b: Moment) => a !== undefined && a.order < b.order;
const idsOf = (attempts: Attempt[]) => attempts.map(({ id }) => id).sort();

/** A played scenario beside what was expected of it. */
function compare(scenario: Scenario, play: Play) {
  const expected = evaluate(scenario);
  const canUndo = expected.steps.some((step) => step.compensates);
  const failures = play.attempts.flatMap(({ id, ended }) => {
    const error = expected.calls.get(id)?.failsRunWith;
    return error ? [{ error, at: ended! }] : [];
  });
  const hasEnded = (id, by: Moment) =>
    play.attempts.some((attempt) => attempt.id === id && isBefore(attempt.ended, by));
  // Once its last step has ended, a run that can undo is past being interrupted.
  const interruptions = play.interruptions.filter(
    ({ at }) =>
      isBefore(at, play.settled!.at) &&
      !(canUndo && [...expected.calls.keys()].every((id) => hasEnded(id, at))),
  );
  const stops = [...failures, ...interruptions];
  const stopTurn = Math.min(...stops.map(({ at }) => at.turn));
  const firstErrors = stops.filter(({ at }) => at.turn === stopTurn).map(({ error }) => error);
  const idsOfStep = ({ name }) =>
    [...expected.calls].filter(([, call]) => call.step === name).map(([id]) => id);
  return { scenario, play, expected, canUndo, stopTurn, firstErrors, hasEnded, idsOfStep };
}
type Comparison = ReturnType<typeof compare>;

function checkOutcome({ play, expected, canUndo, stopTurn, firstErrors }: Comparison) {
  const { outcome, at } = play.settled!;
  expect(play.attempts.map(({ id, args }) => [id, args])).toEqual(
    play.attempts.map(({ id }) => [id, expected.calls.get(id)?.args]),
  );
  if (firstErrors.length === 0) {
    expect(outcome).toEqual(expected.outcome);
    expect(idsOf(play.attempts)).toEqual([...expected.calls.keys()].sort());
    return;
  }
  expect(firstErrors).toContain(outcome.error);
  if (!canUndo) expect(at.turn).toBe(stopTurn);
  expect(idsOf(play.attempts.filter(({ started }) => started.turn > stopTurn))).toEqual([]);
  expect(play.fallbacks.filter(({ turn }) => turn > stopTurn)).toEqual([]);
  const outlived = play.attempts.filter(({ returned }) => returned!.turn > stopTurn);
  expect(idsOf(outlived.filter(({ signal }) => signal?.aborted === false))).toEqual([]);
}

function checkOrder({ scenario, play, expected, hasEnded, idsOfStep }: Comparison) {
  const planned = ({ name }) => expected.steps.find((step) => step.name === name);
  const waitedFor = (step) => [
    ...step.producers.map(planned),
    ...expected.steps.filter(({ rank }) => rank < step.rank),
  ];
  const before = new Map();
  const callsBefore = (step): string[] => {
    if (!before.has(step)) {
      const ids = waitedFor(step).flatMap((other) => [...idsOfStep(other), ...callsBefore(other)]);
      before.set(step, [...new Set(ids)]);
    }
    return before.get(step);
  };

  for (const { id, step, started } of play.attempts) {
    const awaited = callsBefore(planned(step));
    const limit = planned(step).rank === 0 ? 1 : (scenario.concurrency ?? Infinity);
    const running = play.attempts.filter(
      (other) => !isBefore(started, other.started) && !isBefore(other.ended, started),
    );
    // Where nothing limits it, a step starts in the turn in which the last that it waits for ends.
    const isFirst = id.endsWith('/0/0');
    const ends = play.attempts.filter((other) => awaited.includes(other.id));
    const readyTurn = Math.max(0, ...ends.map(({ ended }) => ended!.turn));
    expect({
      id,
      early: awaited.filter((other) => !hasEnded(other, started)),
      late: isFirst && limit === Infinity && started.turn !== readyTurn,
      tooManySteps: new Set(running.map((other) => other.step)).size > limit,
      tooManyItems:
        running.filter((other) => other.step === step).length > (step.concurrency ?? 16),
    }).toEqual({ id, early: [], late: false, tooManySteps: false, tooManyItems: false });
  }
}

function checkUndo({ play, canUndo }: Comparison) {
  const { outcome, at } = play.settled!;
  const successes = play.attempts.filter(({ step, succeeded }) => step.compensates && succeeded);
  const owed = successes.filter(({ timesOut }) => timesOut || 'error' in outcome);
  const asUndo = ({ step, result, args }: Attempt) => JSON.stringify([step.name, result, ...args]);
  const undos = play.undos.map((undo) => ({
    ...undo,
    of: owed.filter((attempt) => asUndo(attempt) === JSON.stringify([undo.step, ...undo.args])),
  }));
  expect(undos.map(({ step, args }) => JSON.stringify([step, ...args])).sort()).toEqual(
    owed.map(asUndo).sort(),
  );

  // Two attempts that both gave none look alike, so their undos cannot be told apart.
  const inTurn = undos.filter(({ of }) => of.length === 1 && !of[0].timesOut);
  const moments = inTurn.flatMap(({ started, ended }) => [started, ended!]);
  expect([...moments, at]).toEqual([...moments, at].sort((a, b) => a.order - b.order));
  // A policy passes a success on a few ticks after the method has returned.
  const precise = inTurn.filter(({ of }) => !of[0].step.hasBulkhead);
  for (const times of [
    inTurn.map(({ of }) => of[0].succeeded!.turn),
    precise.map(({ of }) => of[0].succeeded!.order),
  ]) {
    expect(times).toEqual(times.toSorted((a, b) => b - a));
  }
  if (canUndo) {
    const waitedUntil = inTurn[0]?.started ?? at;
    expect(idsOf(play.attempts.filter(({ ended }) => !isBefore(ended, waitedUntil)))).toEqual([]);
  }
}

function checkNothingIsLeft({ scenario, play }: Comparison) {
  const isPerRun = (name) => scenario.steps.find((s) => s.name === name).component !== 'Singleton';
  const uses = [
    ...play.attempts.filter(({ step }) => isPerRun(step.name)).map(({ returned }) => returned),
    ...play.undos.filter(({ step }) => isPerRun(step)).map(({ ended }) => ended),
  ];
  expect(play.timersLeft).toBe(0);
  expect(play.disposals).toHaveLength(play.scopes);
  expect(play.scopes).toBeLessThanOrEqual(1);
  expect(uses.filter((use) => !isBefore(use, play.disposals[0].started))).toEqual([]);
}

const OPERATORS = 'maybe settled firstOf outcomes all allSettled firstShared'.split(' ');
const takes = (sources, op) => sources.some((it) => it.op === op || takes(it.of ?? [], op));

/** What a scenario really put the engine through, so that the generator cannot go blind. */
function featuresOf({ scenario, play, expected, firstErrors }: Comparison) {
  const { outcome } = play.settled!;
  const succeeded = 'output' in outcome;
  const some = (matches: (attempt: Attempt) => unknown) => play.attempts.some(matches);
  const ends = play.attempts.map(({ ended }) => ended!.order);
  const wasSkipped = (step) => expected.skipped.includes(step.name);
  const takesResults = (test) =>
    some(({ step, args }) => step.params.at(-1)?.op === 'results' && test(args.at(-1)));
  return {
    'success of five calls or more': succeeded && play.attempts.length >= 5,
    "a step's error": outcome.error?.startsWith('error of'),
    INVALID_RESULT: outcome.error === 'INVALID_RESULT',
    OUTPUT_SKIPPED: outcome.error === 'OUTPUT_SKIPPED',
    abort: outcome.error === 'aborted',
    "a step's timeout": some(({ timesOut }) => timesOut) && outcome.error === 'TIMEOUT',
    "the run's timeout": play.interruptions.some(
      ({ error }) => firstErrors.includes(error) && error === 'TIMEOUT',
    ),
    'ends out of order': ends.some((end, i) => end < ends[i - 1]),
    'skip by a parameter': expected.steps.some((s) => wasSkipped(s) && !s.constraints.length),
    'skip with a constraint': expected.steps.some((s) => wasSkipped(s) && s.constraints.length),
    'hasNone met': some(({ step }) => step.constraints[0]?.asks === 'none'),
    '"is" met by a predicate': some(({ step }) => step.constraints[0]?.asks === 'even'),
    '"is" met by a value': some(({ step }) => step.constraints[0]?.asks === 'given'),
    'skip with "after"': expected.steps.some((s) => wasSkipped(s) && s.after.length),
    'after a step': some(({ step }) => step.after.length),
    'each of a named step': some(({ step }) => step.each?.byName),
    'each of firstOf': some(({ step }) => step.each?.op === 'firstOf'),
    'each of allOf': some(({ step }) => step.each?.op === 'all'),
    'after firstOf': some(({ step }) => step.after[0]?.op === 'firstOf'),
    'an outcome of none': some(({ args }) => JSON.stringify(args).includes('"fulfilled"}')),
    'a named step that gives none': some(({ step, result }) => step.style === 'named' && !result),
    'a rejection in a run that succeeds': succeeded && JSON.stringify(outcome).includes('rejected'),
    'a rejection as a parameter': some(({ args }) => JSON.stringify(args).includes('rejected')),
    ...Object.fromEntries(OPERATORS.map((op) => [op, some(({ step }) => takes(step.params, op))])),
    'allOf of several': some(({ step }) => step.params.some((s) => s.op === 'all' && s.of[1])),
    'none as a parameter': some(({ args }) => args.some((arg) => arg?.['hasValue'] === false)),
    'null in Results': takesResults((results) => Object.values(results).includes(null)),
    'a default in Results': takesResults((results) => Object.values(results).includes(undefined)),
    'input in Results': takesResults((results) => 'input' in results),
    'null as a named output': scenario.output.some(
      ({ op }, i) => op === 'returned' && outcome.output?.[i] === null,
    ),
    tuple: succeeded && some(({ step }) => step.isTuple),
    'three phases': succeeded && new Set(expected.steps.map(({ rank }) => rank)).size >= 3,
    'pulled into a phase': expected.steps.some((step) => !step.priority && step.rank < 2),
    concurrency: scenario.concurrency < play.attempts.length,
    retry: succeeded && some(({ id, succeeded }) => succeeded && !id.endsWith('/0')),
    fallback: JSON.stringify(outcome).includes('fallback'),
    policy: some(({ step }) => step.hasBulkhead),
    'third item': some(({ id }) => id.includes('/2/')),
    'three undos': play.undos.length >= 3,
    'undo of an item':
      some(({ step, succeeded }) => step.each && step.compensates && succeeded) && !succeeded,
    'late undo in a run that succeeds': succeeded && play.undos.length > 0,
    'disposal after the run': play.disposals.some((d) => isBefore(play.settled!.at, d.started)),
    prune: expected.steps.length < scenario.steps.length && play.attempts.length > 0,
    'prune with keep': expected.steps.length < scenario.steps.length && scenario.keep,
  };
}

test('random graphs run as a plain sequential evaluator says', async () => {
  jest.spyOn(Math, 'random').mockReturnValue(0);
  jest.spyOn(console, 'log').mockImplementation(() => {});
  const reached: Record<string, number> = {};

  const property = fc.asyncProperty(scenarios, async (scenario) => {
    jest.clearAllTimers();
    const play = await new Play(scenario).toEnd();
    expect(play.settled).toBeDefined();
    const comparison = compare(scenario, play);
    checkOutcome(comparison);
    checkOrder(comparison);
    checkUndo(comparison);
    checkNothingIsLeft(comparison);
    for (const [feature, occurs] of Object.entries(featuresOf(comparison))) {
      reached[feature] = (reached[feature] ?? 0) + (occurs ? 1 : 0);
    }
  });
  await fc.assert(property, { seed, numRuns });

  expect(Object.entries(reached).filter(([, count]) => count < 5)).toEqual([]);
}, 600_000);
