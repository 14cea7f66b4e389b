import { readsOf } from '../../graph/links.js';
import type { Plan, PlannedStep } from '../../graph/plan.js';
import type { ValueCodec } from '../../model/value-codec.js';
import { digestOf } from '../../support/digest.js';
import { eachPosition } from '../arguments.js';
import type { StepLog } from '../step-log.js';
import { textOf } from '../undo/same-result.js';
import type { KeyedCall, UsedKey } from '../undo/success.js';
import { type CallName, pathIdOf, runIdOf, type RunPath } from './call-path.js';
import type { EffectRecord } from './effect-record.js';

/** The call that started an inner run. */
export interface Caller {
  readonly keys: RunKeys;
  readonly step: PlannedStep;
  readonly call: KeyedCall;
}

/** Where a run stands among the others that share its record. */
export interface Place {
  /** Whether a job's attempt or a calling step's retry could make this run again. */
  readonly mayRunAgain: boolean;
  /** Whether its steps that have succeeded could then be called again, and give other results. */
  readonly mayGiveOtherResults: boolean;
  readonly caller?: Caller;
  readonly path?: RunPath;
  readonly input?: unknown;
}

interface KeyedWorkflow {
  readonly plan: Plan;
  readonly stepLog: StepLog;
  readonly codecs: readonly ValueCodec[] | undefined;
}

/** Gives the calls of one run their keys, and warns where a key could come to mean something else. */
export class RunKeys {
  /**
   * For each step, the calls in or beneath it that have read their key. Each call's id maps to the
   * renewals of the key that it read.
   */
  private readers: Map<PlannedStep, Map<string, number>> | undefined = undefined;
  private hasCheckedInput = false;

  constructor(
    readonly record: EffectRecord,
    private readonly workflow: KeyedWorkflow,
    readonly place: Place,
  ) {}

  callOf(step: PlannedStep, { item, itemKey }: CallName): KeyedCall {
    const hasUndo = step.options.compensate !== undefined;
    const path = { step: step.name, item, itemKey, hasUndo, run: this.place.path };
    const id = pathIdOf(path);
    return {
      id,
      path,
      renewals: this.record.renewalsOf(id),
      hasReadKey: false,
      beneath: undefined,
    };
  }

  /**
   * Gives an attempt at `step` its idempotency key, and notes that the call has read it. Only such
   * a call gets a new key after an undo.
   */
  read(step: PlannedStep, key: UsedKey): string {
    const { call, renewals } = key;
    if (!call.hasReadKey) {
      call.hasReadKey = true;
      if (this.record.notes.get(`stale:${call.id}`) === `${renewals}`) {
        this.workflow.stepLog.keptKeyAfterUndo(step);
      }
      this.noteReader(step, call, key);
    }
    return this.record.keyOf(call.path, renewals);
  }

  readInUndo({ call, renewals }: UsedKey): string {
    call.hasReadKey = true;
    return this.record.keyOf(call.path, renewals);
  }

  /** For a call without an undo that has succeeded: undoing any call above it renews its key. */
  succeeded({ call, renewals }: UsedKey): void {
    if (!call.hasReadKey) return;
    for (let above = this.stepCaller; above; above = above.keys.stepCaller) {
      above.call.beneath?.set(call.id, renewals);
    }
  }

  /**
   * Call it when `step` has been undone. It marks the calls that depend on it and still have their
   * old keys, so that reading such a key again logs a warning.
   */
  undone(step: PlannedStep): void {
    const { record, readers } = this;
    if (readers?.size) {
      for (const dependent of dependentsOf(step, this.workflow.plan)) {
        for (const [id, renewals] of readers.get(dependent) ?? []) {
          if (record.renewalsOf(id) === renewals) record.note(`stale:${id}`, `${renewals}`);
        }
        readers.delete(dependent);
      }
    }
    this.stepCaller?.keys.undone(this.stepCaller.step);
  }

  /**
   * Stores which calls have read their keys, when a job's attempt fails. A later attempt may undo a
   * step that they depend on, and must then warn about them.
   */
  saveReaders(): void {
    const { record } = this;
    for (const [step, readers] of this.readers ?? []) {
      const kept = [...readers].filter(([id, renewals]) => record.renewalsOf(id) === renewals);
      if (kept.length === 0 || step.producers.length === 0) continue;
      record.note(`readers:${step.name}`, JSON.stringify(kept));
    }
  }

  loadReaders(): void {
    for (const step of this.workflow.plan.steps) {
      const text = this.record.notes.get(`readers:${step.name}`);
      for (const [id, renewals] of text ? parseReaders(text) : [])
        this.addReader(step, id, renewals);
    }
  }

  /** Notes that the call `id`, which is of `step` or beneath it, has read its key. */
  private addReader(step: PlannedStep, id: string, renewals: number): void {
    if (!this.place.mayRunAgain) return;
    this.readers ??= new Map();
    if (!this.readers.has(step)) this.readers.set(step, new Map());
    this.readers.get(step)!.set(id, renewals);
  }

  /** The call that started this run, unless it was that call's undo which did. */
  private get stepCaller(): Caller | undefined {
    return this.place.path?.undoOf === undefined ? this.place.caller : undefined;
  }

  /**
   * Notes that `key` was read, in this run and in each run above it. `call` is this run's call of
   * `step`, which read the key itself or started the run that did.
   */
  private noteReader(step: PlannedStep, call: KeyedCall, key: UsedKey): void {
    this.addReader(step, key.call.id, key.renewals);
    if (this.mayShift(step, call)) this.workflow.stepLog.readPositionalKey(step);
    const { caller } = this.place;
    if (!caller) return;
    // An undo started this run. Its keys derive from the key being undone, so that key counts as
    // read.
    if (!this.stepCaller) return void (caller.call.hasReadKey = true);
    if (caller.call.path.hasUndo) this.record.noteReaderBeneath(caller.call);
    this.checkInput(caller);
    caller.keys.noteReader(caller.step, caller.call, key);
  }

  /** Whether the call's key goes by its position, in a list that could be made anew. */
  private mayShift(step: PlannedStep, { path }: KeyedCall): boolean {
    if (path.item === undefined || path.itemKey !== undefined || !this.place.mayGiveOtherResults) {
      return false;
    }
    // A job's input is stored, but that of an inner run is made by the calling step.
    const list = step.params[eachPosition(step)]!.source!;
    return this.place.caller !== undefined || readsOf(list).some((read) => read.step !== undefined);
  }

  /** Warns if an earlier run in this position had another input, since it had these same keys. */
  private checkInput({ keys, step }: Caller): void {
    const { mayRunAgain, path, input } = this.place;
    if (this.hasCheckedInput || !mayRunAgain || input === undefined) return;
    this.hasCheckedInput = true;
    const text = textOf(input, this.workflow.codecs);
    if (text === undefined) return;
    const [topic, digest] = [`input:${runIdOf(path!)}`, digestOf(text)];
    if ((this.record.notes.get(topic) ?? digest) !== digest) {
      keys.workflow.stepLog.startedWithOtherInput(step, this.workflow.plan.name);
    }
    this.record.note(topic, digest);
  }
}

/** Ignores a damaged note. That only loses a warning, which is no reason to refuse a job. */
function parseReaders(text: string): Iterable<[string, number]> {
  try {
    return new Map(JSON.parse(text) as [string, number][]);
  } catch {
    return [];
  }
}

const knownDependents = new WeakMap<PlannedStep, ReadonlySet<PlannedStep>>();

/** The steps that wait for `step`, directly or through others. */
function dependentsOf(step: PlannedStep, plan: Plan): ReadonlySet<PlannedStep> {
  if (!knownDependents.has(step)) {
    const takers = plan.steps.map((): PlannedStep[] => []);
    for (const taker of plan.steps) for (const index of taker.producers) takers[index]!.push(taker);
    const found = new Set(takers[step.index]);
    // A set is iterated as it grows, so this reaches every step that depends on one in it.
    for (const { index } of found) for (const taker of takers[index]!) found.add(taker);
    knownDependents.set(step, found);
  }
  return knownDependents.get(step)!;
}
