// Stands between steps and the gateway. It gives each call its fate, and writes down what happened.
import { type Effect, Gateway } from './gateway.js';

/** The process that makes a call. */
export interface Caller {
  readonly isDead: boolean;
  /** Whether its app has been told to close. */
  readonly hasLeft?: boolean;
  kill?(): Promise<void>;
  cancelJob?(): Promise<unknown>;
}

/** One call of a step or of an undo, with the fields of its request. */
export interface Entry {
  readonly verb: 'do' | 'undo' | 'finish';
  readonly caller: Caller;
  readonly trouble: string;
  readonly step: string;
  readonly kind?: string;
  readonly index?: number;
  readonly attempt?: number;
  readonly key?: string;
  readonly thing?: string;
  readonly address?: string;
  /** The names of the steps on its path, from the outermost down. */
  readonly steps?: string[];
  /** The effects of the steps that it depends on. */
  readonly basis?: number[];
  readonly hasUndo?: boolean;
  readonly isLastTry?: boolean;
  /** What the gateway answered a step with. */
  effect?: Effect;
  /** What an undo takes back, or what a step's undo would have to. */
  effects: number[];
  /** The effects that were live when the gateway had acted. Not set if it never did. */
  live?: Effect[];
  isAnswered: boolean;
  /** How many calls had begun when this one ended. */
  endedAt?: number;
  hasOutlastedApp?: boolean;
}

export const GATEWAY_FAILED = 'The gateway failed.';
const ALL_WELL = { trouble: 'none', takes: 0, actsFirst: true };

const sleep = (ms: number) => ms > 0 && new Promise((resolve) => setTimeout(resolve, ms));

export class Ledger {
  readonly gateway = new Gateway();
  readonly entries: Entry[] = [];
  callsInFlight = 0;
  private readonly script;

  constructor(script) {
    this.script = structuredClone(script);
  }

  async answer(request, caller: Caller): Promise<unknown> {
    if (caller.isDead) throw new Error(GATEWAY_FAILED);
    if (request.verb === 'list') return this.script.list.shift() ?? ['a', 'b'];
    const { trouble, takes, actsFirst } = this.script[request.verb].shift() ?? ALL_WELL;
    const entry: Entry = { effects: [], ...request, trouble, caller, isAnswered: false };
    this.entries.push(entry);

    this.callsInFlight++;
    if (trouble === 'cancelled') await caller.cancelJob();
    if (trouble === 'killed before') await caller.kill();
    if (!actsFirst) await sleep(takes);
    if (trouble !== 'refused' && !caller.isDead) this.act(request, entry);
    if (actsFirst) await sleep(takes);
    if (trouble === 'killed after') await caller.kill();
    // The answer arrives, and the worker dies at about the time that it tells Redis.
    if (trouble === 'killed soon') setTimeout(() => caller.kill(), takes);
    this.callsInFlight--;
    entry.endedAt = this.entries.length;
    entry.hasOutlastedApp = caller.hasLeft;

    entry.isAnswered = trouble !== 'refused' && trouble !== 'answer lost' && !caller.isDead;
    if (!entry.isAnswered) throw new Error(GATEWAY_FAILED);
    return entry.effect?.id;
  }

  private act({ verb, thing, key, hasEffect, adopted, effects }, entry: Entry): void {
    if (verb === 'undo') effects.forEach((id) => this.gateway.undo(id));
    if (verb === 'do') {
      if (hasEffect) entry.effect = this.gateway.make(thing, key);
      entry.effects = hasEffect ? [entry.effect.id, ...adopted] : adopted;
    }
    entry.live = this.gateway.live;
  }
}
