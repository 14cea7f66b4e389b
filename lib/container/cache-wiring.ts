import { isMap } from 'node:util/types';
import type { Cache } from 'cache-manager';
import * as changes from '../cache/changes.js';
import { InputTypes } from '../cache/input-types.js';
import type { KeyedShape } from '../cache/keys.js';
import { Load } from '../cache/loads/load.js';
import { asPartOf } from '../cache/loads/load-context.js';
import { type CacheParts, partsFor } from '../cache/parts.js';
import { ResultCache } from '../cache/result-cache.js';
import { signatureOf } from '../graph/labels.js';
import { type Plan, typesOf } from '../graph/plan.js';
import type { CacheOptions } from '../model/cache-options.js';
import { type Problem, reportTo, WorkflowError, WorkflowGraphError } from '../model/errors.js';
import { Option } from '../model/option.js';
import type { RunOptions } from '../model/settings.js';
import type { StepContext } from '../model/step-context.js';
import { partsOf } from '../model/types.js';
import type { Program } from '../run/program.js';
import { rootOf } from '../run/run-handle.js';
import { Run } from '../run/run.js';
import { unpack, unpackInput } from '../run/slots.js';
import { AttemptContext, inTraceOf } from '../run/step-context.js';
import { watchSignal } from '../support/cancellation.js';
import type { ProviderToken } from '../support/classes.js';
import { andThen, type MaybePromise } from '../support/maybe-async.js';
import { nameOf } from '../support/text.js';
import { checkStore, isToken } from './check-cache.js';
import { knownClassesOf } from './known-classes.js';
import type { IResolver } from './resolver.js';

/** Puts a cache in front of a program. */
export function withCache(
  program: Program,
  options: CacheOptions,
  resolver: IResolver,
): MaybePromise<CachedProgram> {
  const store = storeOf(options, program.plan.name, resolver);
  return andThen(store, (cache) => new CachedProgram(program, options, cache));
}

/** A program behind its cache: all that a workflow needs to know of caching. */
export class CachedProgram {
  private readonly parts: CacheParts;
  private readonly results: ResultCache;
  /** Absent with a custom key, which decides for itself which inputs are the same. */
  private readonly inputTypes: InputTypes | undefined;

  constructor(
    private readonly program: Program,
    options: CacheOptions,
    cache: Cache | undefined,
  ) {
    const { plan, environment } = program;
    const { settings, events, log } = environment;
    this.parts = partsFor({
      run: (input, load) => runFor(load, program, input),
      options,
      settings,
      cache,
      shape: keyedShapeOf(plan, options),
      output: signatureOf(plan.output, plan),
      classes: knownClassesOf(plan, options.classes, settings.codecs),
      events,
      log,
    });
    this.results = new ResultCache(this.parts);
    const { isBatch, reporter } = this.parts;
    this.inputTypes = options.key
      ? undefined
      : new InputTypes(typesOf(plan.input), isBatch, reporter);
  }

  static invalidateTags(all: readonly CachedProgram[], tags: readonly string[]): Promise<void> {
    return changes.invalidateTags(
      all.map(({ parts }) => parts),
      tags,
    );
  }

  /** May throw as well as reject. */
  run(input: unknown, options: RunOptions | undefined): Promise<unknown> {
    const parent = options?.parent;
    if (parent === undefined) return this.serve(input, options);
    return inTraceOf(parent, () => asPartOf(loadAround(parent), () => this.serve(input, options)));
  }

  async peek(input: unknown): Promise<Option<unknown>> {
    this.checkInput(input);
    return this.results.peek(input);
  }

  async set(input: unknown, output: unknown): Promise<void> {
    this.checkInput(input);
    await changes.set(this.parts, input, this.asResult(output));
  }

  async invalidate(input: unknown): Promise<void> {
    this.checkInput(input);
    await changes.invalidate(this.parts, input);
  }

  clear(): Promise<void> {
    return changes.clear(this.parts);
  }

  /** Ends background work. Callers are still served. */
  drain(): void {
    this.results.drain();
  }

  close(): void {
    this.results.close();
  }

  private serve(input: unknown, options: RunOptions | undefined): Promise<unknown> {
    const mode = options?.cache ?? (this.parts.context?.bypassesCache() ? 'bypass' : undefined);
    if (mode === 'bypass') {
      return this.results.bypassed(input, new Run(this.program, input, options).start());
    }
    this.checkInput(input);
    if (!options) return this.results.get(input, undefined, 'miss');

    this.checkOptions(options);
    const kind = mode === 'refresh' ? 'forced' : 'miss';
    return withSignalOf(options, (signal) => this.results.get(input, signal, kind));
  }

  /** A hit makes no run, so the checks that a run would make are made here. */
  private checkInput(input: unknown): void {
    const { program } = this;
    const members: unknown[] = [];
    program.writeInput(input, members);
    if (this.parts.isBatch && !Array.isArray(input)) {
      const list = nameOf(program.plan.input.ports[0]!.type);
      throw this.invalid(
        `takes ${list}, and was not given an array. Pass one, even for a single key.`,
      );
    }
    this.inputTypes?.check(members);
  }

  private checkOptions({ request, contextId }: RunOptions): void {
    if ((request ?? contextId ?? undefined) === undefined) return;
    throw this.invalid(
      'is cached, so it takes no "request" or "contextId": one user would be served ' +
        `another's result. Put what the steps need in the input, or pass cache: 'bypass'.`,
    );
  }

  /** Checks an output that is given to `set()`, and puts it in the form that a run gives. */
  private asResult(output: unknown): unknown {
    const { ports, isTuple } = this.program.plan.output;
    const shape = {
      isTuple,
      ports: ports.map(({ type, optional, source }) => ({
        type,
        optional: optional || source.kind === 'maybe' || source.kind === 'returned',
      })),
    };
    const values: unknown[] = [];
    const isNoMap = this.parts.isBatch && !isMap(output);
    const fault = isNoMap ? 'no Map' : unpack(shape, output, values, 0);
    if (fault !== undefined) {
      throw this.invalid(`was given ${fault} to store. Give set() what run() would give.`);
    }
    const parts = ports.map(({ optional, source }, i) => {
      if (source.kind === 'returned') return isTuple ? (output as unknown[])[i] : output;
      return optional ? Option.from(values[i]) : values[i];
    });
    return isTuple ? parts : parts[0];
  }

  private invalid(predicate: string): WorkflowError {
    return new WorkflowError('INVALID_INPUT', `Workflow "${this.program.plan.name}" ${predicate}`);
  }
}

/** The run gets no `parent`, so no caller's failure can undo it: its result is for all callers. */
function runFor(load: Load, program: Program, input: unknown): Promise<unknown> {
  const trigger = load.kind === 'refresh' ? 'refresh' : 'load';
  const run = new Run(program, input, undefined, { trigger, work: load });
  load.cancellation.onAbort((reason) => run.fail(reason));
  return run.start();
}

/** The load that a step works for. Unlike the async context, this holds through a limiter. */
function loadAround(step: StepContext): Load | undefined {
  const { run } = AttemptContext.originOf(step).attempt;
  const { work } = rootOf(run);
  return work instanceof Load ? work : undefined;
}

/** Calls `get` with one signal for both the caller's own and its step's. */
function withSignalOf(
  { signal, parent }: RunOptions,
  get: (signal: AbortSignal | undefined) => Promise<unknown>,
): Promise<unknown> {
  const ofStep = parent?.signal;
  if (signal?.aborted) throw signal.reason;
  if (ofStep?.aborted) throw ofStep.reason;
  if (!signal || !ofStep) return get(signal ?? ofStep);

  // AbortSignal.any() would leave something on a long-lived signal for each call.
  const either = new AbortController();
  const reading = get(either.signal);
  const stops = [signal, ofStep].map((one) => watchSignal(one, (reason) => either.abort(reason)));
  return reading.finally(() => stops.forEach((stop) => stop()));
}

function storeOf(options: CacheOptions, workflow: string, resolver: IResolver) {
  if (!isToken(options.store)) return options.store as Cache | undefined;
  return andThen(resolver.resolve(options.store as ProviderToken), (store) => {
    const problems: Problem[] = [];
    checkStore(store, options, reportTo(problems, workflow));
    if (problems.length > 0) throw new WorkflowGraphError(problems);
    return store as Cache;
  });
}

function keyedShapeOf(plan: Plan, { batch }: CacheOptions): KeyedShape {
  const types = typesOf(plan.input);
  if (batch) return { types: partsOf(types[0], 'list') };
  if (!plan.input.isTuple && !plan.input.ports[0]?.optional) return { types };
  return {
    types,
    split(input) {
      const values: unknown[] = [];
      unpackInput(plan, input, values);
      return values;
    },
  };
}
