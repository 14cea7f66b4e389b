// Plays a scenario on the real engine, one happening a turn, and records what its steps see.
import { jest } from '@jest/globals';
import { bulkhead } from 'cockatiel';
import { each, listOf, optional, token, TwContainerBuilder } from 'nestjs-typed-workflow';
import { Observable } from 'rxjs';
import { deferred, flush } from '../../support/async.js';
import { component } from '../kit.js';
import { behaviourOf, COMPONENTS, type Scenario, STEP_TIMEOUT, valuesOf } from './scenario.js';

/** `order` counts every moment. All that follows from one happening is in one `turn`. */
export type Moment = { turn: number; order: number };

export interface Attempt {
  id: string;
  step: Scenario['steps'][number];
  args: unknown[];
  signal?: AbortSignal;
  result: unknown;
  timesOut: boolean;
  deadline: number;
  started: Moment;
  /** When it gave its answer or timed out, whichever came first. */
  ended?: Moment;
  /** When its method was really over. */
  returned?: Moment;
  succeeded?: Moment;
}

export class Play {
  readonly attempts: Attempt[] = [];
  readonly undos: { step: string; args: unknown[]; started: Moment; ended?: Moment }[] = [];
  readonly disposals: { started: Moment; ended?: Moment }[] = [];
  readonly fallbacks: Moment[] = [];
  readonly interruptions: { error: string; at: Moment }[] = [];
  settled?: { outcome: { output?: unknown; error?: string }; at: Moment };
  timersLeft?: number;
  scopes = 0;

  private turn = 0;
  private order = 0;
  private readonly pending = new Set<{ happen(): void; attempt?: Attempt }>();
  private readonly tokens = new Map();

  constructor(private readonly scenario: Scenario) {}

  async toEnd() {
    const { input, choices, abortAtTurn, timeout = Infinity } = this.scenario;
    const caller = new AbortController();
    let deadline = Date.now() + timeout;
    const settle = (outcome) => {
      this.settled = { outcome, at: this.now() };
    };
    this.build()
      .run(input, caller)
      .then(
        (output) => settle({ output }),
        (error) => settle({ error: error.code ?? error }),
      );

    for (;;) {
      await flush();
      if (this.settled) this.timersLeft ??= jest.getTimerCount();
      const possible = this.possible();
      if (possible.length === 0) return this;
      this.turn++;
      const at = this.now();
      if (this.turn === abortAtTurn) {
        this.interruptions.push({ error: 'aborted', at });
        caller.abort('aborted');
        continue;
      }
      possible[choices[this.turn % choices.length] % possible.length]();
      for (const attempt of this.attempts) {
        if (attempt.deadline <= Date.now()) attempt.ended ??= this.now();
      }
      if (deadline <= Date.now()) {
        this.interruptions.push({ error: 'TIMEOUT', at });
        deadline = Infinity;
      }
    }
  }

  private now(): Moment {
    return { turn: this.turn, order: this.order++ };
  }

  /** A slow attempt ends only after its timeout, and time stands still for one that must beat it. */
  private possible() {
    const pending = [...this.pending];
    const possible = pending
      .filter(({ attempt }) => !attempt?.timesOut || attempt.ended || this.settled)
      .map((entry) => () => (this.pending.delete(entry), entry.happen()));
    const mayTick = !pending.some(({ attempt }) => attempt?.step.timeout && !attempt.timesOut);
    if (mayTick && jest.getTimerCount() > 0) possible.push(() => jest.advanceTimersToNextTimer());
    return possible;
  }

  private later(record: { ended?: Moment }) {
    const { promise, resolve } = deferred();
    this.pending.add({ happen: () => ((record.ended = this.now()), resolve()) });
    return promise;
  }

  private build() {
    const { steps, output, prune, keep, concurrency, timeout } = this.scenario;
    const declared = steps.toSorted((a, b) => a.place - b.place);
    const classes = COMPONENTS.map((name) => {
      const members = declared
        .filter((step) => step.component === name)
        .map((s) => this.declare(s));
      return component(Object.assign({}, ...members), name);
    });
    const createScope = () => {
      this.scopes++;
      return {
        resolve: (type) => (type.name === 'PerRun' ? new type() : Promise.resolve(new type())),
        dispose: () =>
          this.later((this.disposals[this.disposals.length] = { started: this.now() })),
      };
    };
    const isSingleton = ({ name }) => name === 'Singleton';
    return new TwContainerBuilder()
      .addComponents(...classes)
      .registerExternalDi({ isSingleton, resolve: (type) => new type(), createScope })
      .build({
        input: [optional(this.typeOf('in')), this.typeOf('items[]')],
        output: output.map(this.portOf),
        prune: keep ? { keep: classes.filter(({ name }) => name === keep) } : prune,
        concurrency,
        timeout,
      });
  }

  private typeOf(name: string) {
    if (name.endsWith('[]')) return listOf(this.typeOf(name.slice(0, -2)));
    if (!this.tokens.has(name)) this.tokens.set(name, token(name));
    return this.tokens.get(name);
  }

  private portOf = (port) => (port.optional ? optional : (type) => type)(this.typeOf(port.type));

  private declare(step) {
    const itemOf = (list: string) => list.slice(0, -2);
    const results = step.results.map((port) =>
      this.portOf(step.each ? { ...port, type: itemOf(port.type) } : port),
    );
    const typesWhere = (wanted) =>
      step.constraints.filter(({ hasNone }) => hasNone === wanted).map((c) => this.typeOf(c.type));
    const shaped = (values) => (step.isTuple ? values : values[0]);
    // Items are distinct, and their first attempts start in order.
    const items: unknown[] = [];
    const indexOf = ([item]: unknown[]) => {
      if (!step.each) return 0;
      return items.includes(item) ? items.indexOf(item) : items.push(item) - 1;
    };
    const fallback = (_, ...args) => {
      this.fallbacks.push(this.now());
      return shaped(valuesOf(step, 'value', `${step.name}/${indexOf(args)}/fallback`));
    };

    return {
      [step.name]: {
        params: [
          ...(step.each ? [each(this.typeOf(itemOf(step.each)))] : []),
          ...step.params.map(this.portOf),
          ...(step.takesSignal ? [AbortSignal] : []),
        ],
        returns: step.isTuple ? results : (results[0] ?? []),
        when: typesWhere(false),
        unless: typesWhere(true),
        priority: step.priority,
        timeout: step.timeout,
        retry: step.attempts && { attempts: step.attempts, delay: step.delay },
        policy: step.hasBulkhead ? bulkhead(2, Infinity) : undefined,
        fallback: step.hasFallback ? fallback : undefined,
        compensate: step.compensates ? `undo_${step.name}` : undefined,
        concurrency: step.each && step.concurrency,
        run: (...args) => this.attempt(step, indexOf(args), args, shaped),
      },
      [`undo_${step.name}`]: (...args) => {
        if (step.takesSignal) args.pop();
        const undo = { step: step.name, args, started: this.now() };
        this.undos.push(undo);
        return this.later(undo);
      },
    };
  }

  private attempt(step, item, args, shaped) {
    const prefix = `${step.name}/${item}/`;
    const number = this.attempts.filter(({ id }) => id.startsWith(prefix)).length;
    const id = prefix + number;
    const { mode, outcome, timesOut } = behaviourOf(step, item, number);
    // Even a step with no result returns something, by which its undo is known.
    const result = outcome === 'invalid' ? null : shaped(valuesOf(step, outcome, id));
    const attempt: Attempt = {
      id,
      step,
      signal: step.takesSignal ? args.pop() : undefined,
      args,
      result: step.results.length === 0 ? id : result,
      timesOut,
      deadline: timesOut ? Date.now() + STEP_TIMEOUT : Infinity,
      started: this.now(),
    };
    this.attempts.push(attempt);

    const answer = () => {
      attempt.returned = this.now();
      attempt.ended ??= attempt.returned;
      if (outcome === 'error') throw `error of ${id}`;
      if (outcome !== 'invalid') attempt.succeeded = attempt.returned;
      return attempt.result;
    };
    if (mode === 'sync') return answer();

    const { promise, resolve } = deferred();
    const entry = { attempt, happen: resolve };
    this.pending.add(entry);
    if (mode === 'promise') return promise.then(answer);
    return new Observable((subscriber) => {
      promise.then(answer).then(
        (value) => (subscriber.next(value), subscriber.complete()),
        (error) => subscriber.error(error),
      );
      return () => {
        this.pending.delete(entry);
        attempt.ended ??= this.now();
        attempt.returned ??= this.now();
      };
    });
  }
}
