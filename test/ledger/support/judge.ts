// The rule for effects, in parts. Each part yields a thing and a fault for each breach that it finds.
import type { Effect } from './gateway.js';
import { type Entry, GATEWAY_FAILED, type Ledger } from './ledger.js';

/** How a run or a job ended. A job that is retried by hand ends more than once. */
export interface Ending {
  /** Of a success: the effects that it relied on. */
  readonly receipts?: { thing: string; effect: number }[];
  readonly error?: { message: string; code?: string };
  readonly failedUndos: { step: string; item?: number }[];
  readonly logs: { level: string; message: string }[];
  readonly checkpoints?: boolean;
  /** Whether the calls of a job's attempt can outlast it, by timing out. */
  readonly attemptsOverlap?: boolean;
}

export const ABORTED = 'The caller gave up.';
/** A late success waits in its worker for the job's outcome. If that app closes, it is only logged. */
const LEFT_AT_CLOSE = /was not undone.* is closed/;

export function faultsOf(ledger: Ledger, ending: Ending): string[] {
  const parts = [
    usedEffectsAreLive,
    thingsHaveOneEffect,
    unusedEffectsAreUndone,
    undosHaveTheirKeys,
    undosAreNotRepeated,
    stepsWaitForTheirUndos,
    otherArgumentsAreLogged,
  ];
  const faults = parts.flatMap((part) => [...part(ledger, ending)]);
  // The contract does not prevent what a key by position does in a changing list. It logs that.
  const excused = isLogged(ending, 'itemKey') ? thingsThatMoved(ledger) : new Set();
  return [
    ...faults.flatMap(([thing, fault]) => (excused.has(thing) ? [] : `${thing} ${fault}.`)),
    ...unexplainedErrors(ledger, ending),
  ];
}

function* usedEffectsAreLive({ gateway }: Ledger, { receipts = [] }: Ending) {
  for (const { thing, effect } of receipts) {
    const { thing: madeFor, isLive } = gateway.effects[effect];
    if (madeFor !== thing) yield [thing, `was given the effect of ${madeFor}`];
    else if (!isLive) yield [thing, 'relies on an effect that was undone'];
  }
}

/** Not only at the end: a second charge is a fault even if it is refunded later. */
function* thingsHaveOneEffect({ entries }: Ledger) {
  for (const { thing, key, live = [] } of entries) {
    const own = live.filter((effect) => effect.thing === thing);
    if (key && own.length > 1) yield [thing, `had ${own.length} live effects at once`];
  }
}

function* unusedEffectsAreUndone({ gateway, entries }: Ledger, ending: Ending) {
  const used = new Set(ending.receipts?.map(({ effect }) => effect));
  for (const effect of gateway.live.filter(({ id }) => !used.has(id))) {
    const calls = entries.filter(({ effects }) => effects.includes(effect.id));
    const answers = calls.filter(({ hasUndo, isAnswered }) => hasUndo && isAnswered);
    // An answer dies with its worker, unless a checkpoint has it.
    const isSaved = ending.checkpoints && wasBuiltOn(effect, entries);
    if (!answers.some(({ caller }) => !caller.isDead || isSaved)) continue;

    const wasTried = calls.some(({ verb }) => verb === 'undo');
    const isReported = (call: Entry) =>
      (wasTried && isInFailedUndos(call, ending)) || wasLeftAtClose(call, ending);
    if (!answers.some(isReported)) {
      yield [effect.thing, 'has a live effect that is neither used nor named as a failed undo'];
    }
  }
}

function isInFailedUndos({ step, index }: Entry, { failedUndos }: Ending): boolean {
  return failedUndos.some((undo) => undo.step === step && (undo.item ?? index) === index);
}

function wasLeftAtClose({ step }: Entry, { logs }: Ending): boolean {
  return logs.some(({ message }) => message.startsWith(`${step} `) && LEFT_AT_CLOSE.test(message));
}

/** A checkpoint is saved before any other step of the outermost workflow is given its result. */
function wasBuiltOn({ id, thing }: Effect, entries: Entry[]): boolean {
  const outermostStep = (path: string) => path.match(/\w+/)[0];
  return entries.some(
    (entry) => entry.basis?.includes(id) && outermostStep(entry.thing) !== outermostStep(thing),
  );
}

function* undosHaveTheirKeys({ gateway, entries }: Ledger) {
  for (const { verb, key, effects } of entries) {
    const own = gateway.effects[effects[0]];
    if (verb === 'undo' && key && key !== own.key) yield [own.thing, 'was undone with another key'];
  }
}

function* undosAreNotRepeated({ gateway, entries }: Ledger, { attemptsOverlap }: Ending) {
  // An attempt repeats an undo that it finds unfinished, though an earlier one may be calling it.
  if (attemptsOverlap) return;
  const undone = new Set<number>();
  for (const { verb, kind, effects, isAnswered, caller } of entries) {
    // Without "idempotent", two late successes count as two effects.
    if (verb !== 'undo' || kind === 'keyed, undeclared') continue;
    for (const id of effects) {
      if (undone.has(id)) yield [gateway.effects[id].thing, 'was undone twice'];
      // A worker that died may not have recorded the answer.
      if (isAnswered && !caller.isDead) undone.add(id);
    }
  }
}

/** Once its undo has been called, an effect may be gone, so its key must never be sent again. */
function* stepsWaitForTheirUndos({ gateway, entries }: Ledger) {
  const spentKeys = new Set<string>();
  for (const { verb, thing, key, effects } of entries) {
    if (verb === 'undo') effects.forEach((id) => spentKeys.add(gateway.effects[id].key));
    else if (key && spentKeys.has(key)) yield [thing, 'sent a key whose undo had been called'];
  }
}

/** It is not asked of a job that lost a worker, and with it the knowledge of which keys were read. */
function* otherArgumentsAreLogged({ entries }: Ledger, ending: Ending) {
  if (isLogged(ending, 'checkpoints') || entries.some(({ caller }) => caller.isDead)) return;
  const undos = entries.filter(({ verb, isAnswered }) => verb === 'undo' && isAnswered);
  for (const [now, { verb, thing, key, basis, attempt }] of entries.entries()) {
    // A step's own retries have the arguments of its first attempt.
    if (verb !== 'do' || !key || attempt > 1) continue;
    const undone = undos.flatMap(({ endedAt, effects }) => (endedAt <= now ? effects : []));
    const firstCall = entries.find((other) => other.key === key);
    if (firstCall.basis.some((id) => undone.includes(id) && !basis.includes(id))) {
      yield [
        thing,
        'kept its key after a step that it depends on was undone, and nothing was logged',
      ];
    }
  }
}

/** Nothing may fail but what the script made fail. */
function* unexplainedErrors({ entries }: Ledger, { error, failedUndos, logs }: Ending) {
  const failed = entries.filter(
    ({ verb, isAnswered, isLastTry, caller }) =>
      verb === 'undo' && (caller.isDead || (isLastTry && !isAnswered)),
  );
  const namesFailedUndo = (text: string) => failed.some(({ step }) => text.includes(step));

  const isScripted =
    [GATEWAY_FAILED, ABORTED].includes(error?.message) ||
    ['TIMEOUT', 'CANCELLED', 'STALLED'].includes(error?.code) ||
    // From the timeout of a cockatiel policy.
    /^Operation (timed out|cancelled)/.test(error?.message);
  if (error && !isScripted && !namesFailedUndo(error.message)) yield `It failed: ${error.message}`;
  for (const { step } of failedUndos) {
    if (!namesFailedUndo(step)) yield `${step} is named, though no undo of it failed.`;
  }
  for (const { level, message } of logs) {
    const isExplained = namesFailedUndo(message) || LEFT_AT_CLOSE.test(message);
    if (level === 'error' && !isExplained) yield `It logged: ${message}`;
  }
}

/** Those that had two addresses, or shared one with another thing. */
export function thingsThatMoved({ entries }: Ledger): Set<string> {
  const calls = entries.filter(({ verb }) => verb === 'do');
  const hasMoved = (call: Entry) =>
    calls.some((other) => (other.thing === call.thing) !== (other.address === call.address));
  return new Set(calls.filter(hasMoved).map(({ thing }) => thing));
}

function isLogged({ logs }: Ending, fix: string): boolean {
  return logs.some(({ level, message }) => level === 'warn' && message.includes(fix));
}
