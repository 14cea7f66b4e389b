// What is drawn: a graph of steps, and a script of what befalls their calls.
import fc from 'fast-check';
import { KINDS, TIMEOUT } from './workflows.js';

/** Draws each value as often as its number says, and shrinks to the first. */
function weighted(...choices: [weight: number, value: unknown][]) {
  return fc.constantFrom(...choices.flatMap(([weight, value]) => Array(weight).fill(value)));
}
const oneIn = (n: number) => weighted([n - 1, false], [1, true]);
const sometimes = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const upTo = (maxLength: number, arbitrary) => fc.array(arbitrary, { maxLength, size: 'max' });

function graphs(depth: number, hasTimeouts: boolean) {
  const step = fc.record({
    kind: fc.constantFrom(...Object.keys(KINDS), 'keyed', 'keyed'),
    takes: fc.uniqueArray(fc.nat(2), { maxLength: 2 }),
    each: weighted([4, undefined], [2, 'by itemKey'], [1, 'by position']),
    limit: hasTimeouts ? weighted([2, 'none'], [2, 'timeout'], [1, 'policy']) : fc.constant('none'),
    attempts: fc.constantFrom(1, 1, 1, 2, 2, 3),
    undoAttempts: fc.integer({ min: 1, max: 2 }),
    hasFallback: oneIn(4),
    isSettled: oneIn(4),
    inner: depth > 0 ? sometimes(graphs(depth - 1, hasTimeouts)) : fc.constant(undefined),
    /** Whether it runs `inner` once for each item, in a loop of its own. */
    loops: oneIn(6),
  });
  return fc.record({
    steps: fc.array(step, { minLength: 1, maxLength: depth + 2 }),
    list: weighted([1, ['a']], [1, []], [1, ['a', 'b']], [1, ['a', 'b', 'c']], [4, 'changing']),
    isPerRun: oneIn(3),
    waitForSteps: hasTimeouts
      ? weighted([2, undefined], [1, false], [2, true], [1, 6])
      : weighted([2, undefined], [1, true]),
  });
}

/**
 * Changes what was drawn into a graph that a careful user could have written. Above all, an effect
 * with no undo of its own must reach the result of each undoable step above it, for that step's undo
 * to take it back. A fallback, a settled failure or a changing list on the way could drop it.
 */
function sensible(graph, above = { hasUndo: false, mayDrop: false }) {
  const steps = graph.steps.map((step, index) => {
    const loops = step.loops && !step.each && !!step.inner;
    const isListed = (step.each || loops) && graph.list === 'changing';
    const mayDrop =
      above.mayDrop || (above.hasUndo && (step.hasFallback || step.isSettled || isListed));

    let { kind } = step;
    if (kind === 'keyed, no undo' && mayDrop) kind = 'keyed';
    // Without "idempotent" results are compared, and those with receipts from beneath can differ.
    if (kind === 'keyed, undeclared' && step.inner) kind = 'keyed';
    const { hasUndo, idempotent } = KINDS[kind];
    const inner =
      step.inner &&
      sensible(step.inner, {
        hasUndo: above.hasUndo || hasUndo,
        mayDrop: mayDrop || (hasUndo && !idempotent),
      });
    return { ...step, kind, loops, inner, takes: step.takes.filter((other) => other < index) };
  });
  return { ...graph, steps };
}

/** Calls meet their fates in the order in which they are made. Once those run out, all goes well. */
function scripts({ troubles = [], hasTimeouts, lastStepWorks }) {
  const fates = (well: number) =>
    fc.record({
      trouble: weighted([well, 'none'], [12, 'refused'], [18, 'answer lost'], ...troubles),
      takes: hasTimeouts
        ? fc.constantFrom(0, 0, 0, 1, 2, 5, TIMEOUT, 15, 45)
        : fc.constantFrom(0, 0, 0, 0, 1, 3),
      /** Whether that time passes after the gateway has acted, or before. */
      actsFirst: fc.boolean(),
    });
  return fc.record({
    do: upTo(50, fates(50)),
    undo: upTo(12, fates(60)),
    /** The outermost workflow's last step. When it fails, there is most to undo. */
    finish: upTo(4, fates(lastStepWorks)),
    /** What each reading of a changing list gives. */
    list: upTo(8, fc.shuffledSubarray(['a', 'b', 'c'])),
  });
}

export function runs() {
  return fc.record({
    graph: graphs(2, true).map((graph) => sensible(graph)),
    script: scripts({ hasTimeouts: true, lastStepWorks: 90 }),
    abortAt: sometimes(fc.nat(60)),
  });
}

export function jobs({ checkpoints, hasKills = false, hasTimeouts = false }) {
  const kills = ['killed before', 'killed after', 'killed soon'].map((kill) => [2, kill]);
  const troubles = [[1, 'cancelled'], ...(hasKills ? kills : [])];
  return fc.record({
    graph: graphs(2, hasTimeouts).map((graph) => sensible(graph)),
    script: scripts({ troubles, hasTimeouts, lastStepWorks: 15 }),
    checkpoints: fc.constant(checkpoints),
    hasTimeouts: fc.constant(hasTimeouts),
    attempts: fc.integer({ min: 1, max: 3 }),
    retriesByHand: fc.nat(2),
    maxStalledCount: fc.constantFrom(9, 9, 1),
    /** What happens each time that the job waits for its next attempt, or for a retry by hand. */
    pauses: upTo(4, weighted([3, 'nothing'], [6, 'new worker'], [1, 'cancelled'])),
  });
}
