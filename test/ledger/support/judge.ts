// The rule for effects, in parts. Each part yields a thing and a fault for each breach that it finds.
import type { Effect } from './gateway.js';
import { type Entry, GATEWAY_FAILED, type Ledger } from './ledger.js';

/** How a run or a job ended. A job that is retried by hand ends more than once. */
export interface Ending {
  /** Of a success: the effects that it relied on. */
  readonly receipts?: { thing: string; effect: number }[];
  readonly error?: { message: string; code?: string };
  readonly failedUndos: { step: string; item?: number; message?: string }[];
  readonly logs: { level: string; message: string }[];
  readonly checkpoints?: boolean;
  /** Whether the calls of a job's attempt can outlast it, by timing out. */
  readonly attemptsOverlap?: boolean;
}

export const ABORTED = 'The caller gave up.';
/**
 * A success that outlasts its attempt waits in its worker for the job's outcome. It is only logged if
 * that app closes first, or if the job completes and may rely on it.
 */
const LEFT_LATE = /was not undone.*(is closed|has completed)/;
const NAMED_LATE = 'It succeeded too late, and was not undone.';
/** A job that keeps killing its workers is given up, with what it had yet to undo. */
const GIVEN_UP = /lost two more workers/;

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
  const moves = movesIn(ledger);
  const hasMoved = (thing: string) => moves.some((move) => move.thing === thing);
  const unlogged = moves.filter(
    ({ step, mayBeUnknown }) => !mayBeUnknown && !isLogged(ending, `${step} of`, 'itemKey'),
  );
  return [
    ...faults.flatMap(([thing, fault]) => (hasMoved(thing) ? [] : `${thing} ${fault}.`)),
    ...unlogged.map(({ thing, step }) => `${thing} moved in the list of ${step}, unlogged.`),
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
  if (ending.logs.some(({ message }) => GIVEN_UP.test(message))) return;
  const used = new Set(ending.receipts?.map(({ effect }) => effect));
  for (const effect of gateway.live.filter(({ id }) => !used.has(id))) {
    const calls = entries.filter(({ effects }) => effects.includes(effect.id));
    const answers = calls.filter(({ hasUndo, isAnswered }) => hasUndo && isAnswered);
    // An answer dies with its worker, unless a checkpoint has it.
    const isSaved = ending.checkpoints && wasBuiltOn(effect, entries);
    if (!answers.some(({ caller }) => !caller.isDead || isSaved)) continue;

    const wasTried = calls.some(({ verb }) => verb === 'undo');
    const isReported = (call: Entry) =>
      (wasTried && isInFailedUndos(call, ending)) || isLoggedAsLate(call, ending);
    if (!answers.some(isReported) && !calls.some((call) => isLoggedAfterClose(call, ending))) {
      yield [effect.thing, 'has a live effect that is neither used nor named as a failed undo'];
    }
  }
}

function isInFailedUndos({ step, index }: Entry, { failedUndos }: Ending): boolean {
  return failedUndos.some((undo) => undo.step === step && (undo.item ?? index) === index);
}

function isLoggedAsLate({ step }: Entry, { logs }: Ending): boolean {
  return logs.some(({ message }) => message.startsWith(`${step} `) && LEFT_LATE.test(message));
}

/** An undo that fails after its app has closed cannot reach the job's status, only the log. */
function isLoggedAfterClose({ verb, step, hasOutlastedApp }: Entry, { logs }: Ending): boolean {
  const isAboutIt = ({ message }) =>
    message.startsWith(`${step} `) && message.includes('could not be undone');
  return verb === 'undo' && !!hasOutlastedApp && logs.some(isAboutIt);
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

/** A job cannot know this if it has lost a worker, or while an earlier attempt is still undoing. */
function* otherArgumentsAreLogged({ entries }: Ledger, ending: Ending) {
  const cannotKnow = ending.attemptsOverlap || entries.some(({ caller }) => caller.isDead);
  if (cannotKnow || isLogged(ending, 'checkpoints')) return;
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
function* unexplainedErrors({ gateway, entries }: Ledger, { error, failedUndos, logs }: Ending) {
  const failed = entries.filter(
    ({ verb, isAnswered, isLastTry, caller }) =>
      verb === 'undo' && (caller.isDead || (isLastTry && !isAnswered)),
  );
  const dead = new Set(entries.flatMap(({ caller }) => (caller.isDead ? caller : [])));
  const namesFailedUndo = (text: string) => failed.some(({ step }) => text.includes(step));

  const isScripted =
    [GATEWAY_FAILED, ABORTED].includes(error?.message) ||
    ['TIMEOUT', 'CANCELLED', 'STALLED'].includes(error?.code) ||
    // From the timeout of a cockatiel policy.
    /^Operation (timed out|cancelled)/.test(error?.message);
  if (error && !isScripted && !namesFailedUndo(error.message)) yield `It failed: ${error.message}`;
  for (const { step, message } of failedUndos) {
    if (message === NAMED_LATE) {
      const isLive = (id: number) => gateway.effects[id].isLive;
      const stands = entries.some((call) => call.step === step && call.effects.some(isLive));
      if (!stands) yield `${step} is named as a late success, though no effect of it is live.`;
    } else if (!namesFailedUndo(step)) yield `${step} is named, though no undo of it failed.`;
  }
  for (const { level, message } of logs) {
    const isLimit = LEFT_LATE.test(message) || (GIVEN_UP.test(message) && dead.size > 2);
    if (level === 'error' && !isLimit && !namesFailedUndo(message)) yield `It logged: ${message}`;
  }
}

interface Move {
  readonly thing: string;
  /** The outermost step in whose list it moved. */
  readonly step: string;
  /**
   * Only a note of the earlier input tells of a move in a step's own loop. That note is sent in the
   * background, so it can die with the worker that made the earlier call.
   */
  readonly mayBeUnknown: boolean;
}

/** The things with keys that had two addresses, or shared one with another thing. */
export function movesIn({ entries }: Ledger): Move[] {
  const calls = entries.filter(({ verb, key }) => verb === 'do' && key);
  const pathTo = (level: number, path: string) =>
    path
      .split('/')
      .slice(0, level + 2)
      .join('/');
  const differ = (one: Entry, other: Entry, level = Infinity) => {
    const agreeOn = (field: 'thing' | 'address') =>
      pathTo(level, one[field]) === pathTo(level, other[field]);
    return agreeOn('thing') !== agreeOn('address');
  };
  return calls.flatMap((call) => {
    const other = calls.find((other) => differ(call, other));
    if (!other) return [];
    const level = call.steps.findIndex((_, level) => differ(call, other, level));
    const outsideLoop = (entry: Entry) => {
      const cut = (path: string) => pathTo(level, path).replace(/\([^()]*\)$/, '');
      return { ...entry, thing: cut(entry.thing), address: cut(entry.address) };
    };
    const isInLoop = !differ(outsideLoop(call), outsideLoop(other));
    const { isDead } = (calls.indexOf(call) < calls.indexOf(other) ? call : other).caller;
    return { thing: call.thing, step: call.steps[level], mayBeUnknown: isInLoop && isDead };
  });
}

function isLogged({ logs }: Ending, ...words: string[]): boolean {
  const warnings = logs.filter(({ level }) => level === 'warn');
  return warnings.some(({ message }) => words.every((word) => message.includes(word)));
}
