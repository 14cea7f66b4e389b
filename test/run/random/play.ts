// Plays a scenario on the real engine, one happening a turn, and records what its steps see.
import { jest } from '@jest/globals';
import { bulkhead } from 'cockatiel';
import {
  each,
  listOf,
  optional,
  resultOf,
  token,
  TwConstraint,
  TwContainerBuilder,
  TwEntrypoint,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { Observable } from 'rxjs';
import { deferred, flush } from '../../support/async.js';
import { behaviourOf, COMPONENTS, type Scenario, STEP_TIMEOUT, valuesOf } from './scenario.js';
import { isEven, plain, RUNNER, written } from './sources.js';

const ASKS = { value: {}, none: { hasNone: true }, even: { is: isEven }, given: { is: 'given' } };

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

/** A function with the step's parameter list, from which the names in its `Results` are read. */
function signatureOf({ each, params }) {
  const patternOf = ({ names, of }) =>
    `{ ${names.map((name, i) => (of[i].hasDefault ? `${name} = 0` : name))} }`;
  const list = [...(each ? [each] : []), ...params].map((source, i) =>
    source.op === 'results' ? patternOf(source) : `p${i}`,
  );
  // eslint-disable-next-line no-new-func -- the library reads the names from a function's source
  return new Function(...list, '');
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
  private readonly input = [optional(this.typeOf('in')), this.typeOf('items[]')];
  private readonly classes = Object.fromEntries(
    COMPONENTS.map((name) => {
      const Base = name === RUNNER ? WorkflowRunner.for({ input: this.input }) : class {};
      return [name, { [name]: class extends Base {} }[name]!];
    }),
  );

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
        (output) => settle({ output: plain(output) }),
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
    for (const step of steps.toSorted((a, b) => a.place - b.place)) this.declare(step);
    const classes = Object.values(this.classes);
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
        input: this.input,
        output: output.map((source) => this.write(source)),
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

  /** Within its component, a step is named by a string. */
  private write(source, taker?) {
    return written(source, {
      typeOf: (name) => this.typeOf(name),
      nameOf: ({ name, component }) =>
        component === taker?.component ? name : resultOf(this.classes[component]!, name as never),
    });
  }

  private declare(step) {
    const itemOf = (list: string) => list.slice(0, -2);
    const results = step.results.map((port) => {
      const own = step.each ? itemOf(port.type) : port.type;
      const type = this.typeOf(step.style === 'shared' ? 'shared' : own);
      return port.optional ? optional(type) : type;
    });
    const eachOf = (list) =>
      each(list.byName || list.of ? this.write(list, step) : this.typeOf(itemOf(list.type)));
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

    const { prototype } = this.classes[step.component]!;
    const value = (...args) => this.attempt(step, indexOf(args), args, shaped);
    const target = [prototype, step.name, { value }] as const;
    prototype[step.name] = signatureOf(step);
    prototype[`undo_${step.name}`] = (...args) => {
      if (step.takesSignal) args.pop();
      const undo = { step: step.name, args: plain(args), started: this.now() };
      this.undos.push(undo);
      return this.later(undo);
    };
    TwEntrypoint({
      params: [
        ...(step.each ? [eachOf(step.each)] : []),
        ...step.params.map((source) => this.write(source, step)),
        ...(step.takesSignal ? [AbortSignal] : []),
      ],
      ...(step.style !== 'named' && { returns: step.isTuple ? results : (results[0] ?? []) }),
      after: step.after.map((source) => this.write(source, step)),
      priority: step.priority,
      timeout: step.timeout,
      retry: step.attempts && { attempts: step.attempts, delay: step.delay },
      policy: step.hasBulkhead ? bulkhead(2, Infinity) : undefined,
      fallback: step.hasFallback ? fallback : undefined,
      compensate: step.compensates ? `undo_${step.name}` : undefined,
      concurrency: step.each && step.concurrency,
    })(...target);
    // As a decorator would wrap it. The step then sees its Results as one object.
    prototype[step.name] = value;
    for (const { source, asks } of step.constraints) {
      TwConstraint(this.write(source, step), ASKS[asks])(...target);
    }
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
      args: plain(args),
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
