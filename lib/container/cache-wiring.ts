import type { Cache } from 'cache-manager';
import type { KeyedShape } from '../cache/keys.js';
import { ResultCache } from '../cache/result-cache.js';
import { signatureOf } from '../graph/labels.js';
import { type Plan, typesOf } from '../graph/plan.js';
import type { CacheOptions } from '../model/cache-options.js';
import { type Problem, reportTo, WorkflowError, WorkflowGraphError } from '../model/errors.js';
import type { RunOptions } from '../model/settings.js';
import { partsOf } from '../model/types.js';
import type { Program } from '../run/program.js';
import { Run } from '../run/run.js';
import { unpackInput } from '../run/slots.js';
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
  private readonly results: ResultCache;

  constructor(
    private readonly program: Program,
    options: CacheOptions,
    cache: Cache | undefined,
  ) {
    const { plan, environment } = program;
    this.results = new ResultCache({
      run(input, trigger, cancellation) {
        const run = new Run(program, input, undefined);
        cancellation.onAbort((reason) => run.fail(reason));
        return run.start({ trigger });
      },
      options,
      cache,
      shape: keyedShapeOf(plan, options),
      output: signatureOf(plan.output, plan),
      classes: knownClassesOf(plan, options.classes),
      events: environment.events,
      log: environment.log,
    });
  }

  /** May throw as well as reject. */
  run(input: unknown, options: RunOptions | undefined): Promise<unknown> {
    checkCachedCall(this.program, input, options);
    if (options?.signal?.aborted) throw options.signal.reason;
    return this.results.get(input, options?.signal);
  }

  async invalidate(input: unknown): Promise<void> {
    checkCachedCall(this.program, input);
    await this.results.invalidate(input);
  }

  /** Ends background work. Callers are still served. */
  drain(): void {
    this.results.drain();
  }

  close(): void {
    this.results.close();
  }
}

/** A hit makes no run, so the checks that a run would make are made here. */
function checkCachedCall(program: Program, input: unknown, options?: RunOptions): void {
  const { plan, environment } = program;
  program.writeInput(input, []);
  if (environment.settings.cache!.batch && !Array.isArray(input)) {
    const what = `Workflow "${plan.name}" takes ${nameOf(plan.input.ports[0]!.type)}`;
    throw new WorkflowError(
      'INVALID_INPUT',
      `${what}, and was not given an array. Pass one, even for a single key.`,
    );
  }
  if (options?.request !== undefined || options?.contextId !== undefined) {
    throw new WorkflowError(
      'INVALID_INPUT',
      `Workflow "${plan.name}" is cached, so it takes no "request" or "contextId": one user ` +
        "would be served another's result. Put what the steps need in the input.",
    );
  }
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
  if (!plan.input.isTuple && !plan.input.ports[0]!.optional) return { types };
  return {
    types,
    split(input) {
      const values: unknown[] = [];
      unpackInput(plan, input, values);
      return values;
    },
  };
}
