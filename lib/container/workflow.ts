import { EventHub } from '../events/event-hub.js';
import { describePlan, type WorkflowDescription } from '../inspect/description.js';
import { closedError, notReadyError } from '../model/errors.js';
import type { RunOptions } from '../model/settings.js';
import type { JobHooks } from '../run/job.js';
import { OpenRuns } from '../run/open-runs.js';
import { Program } from '../run/program.js';
import { Run, type RunExtras } from '../run/run.js';
import { unpackInput } from '../run/slots.js';
import { undoerFor, undoJob } from '../run/undo-run.js';
import type { Undoer } from '../run/undo/success.js';
import type { UndoLog } from '../run/undo/undo-log.js';
import type { Log } from '../support/log.js';
import {
  andThen,
  isThenable,
  mapInTurn,
  type MaybePromise,
  orElse,
} from '../support/maybe-async.js';
import { count } from '../support/text.js';
import { type CachedProgram, withCache } from './cache-wiring.js';
import { scopeFor, withCaller } from './caller-scope.js';
import { checkRunOptions } from './check-settings.js';
import type { Definition } from './definition.js';
import type { Injector, IResolver } from './resolver.js';
import { injectStatics } from './static-injection.js';

/** What a workflow gets from the Nest module or the builder that made it. */
export interface WorkflowParts {
  readonly name: string;
  /** Called when the definition is first needed. Throws a `WorkflowGraphError`. */
  readonly define: () => Definition;
  readonly resolver: IResolver;
  readonly injector: Injector;
  readonly log: Log;
}

interface Prepared {
  readonly program: Program;
  readonly cache: CachedProgram | undefined;
  /** Whether the runner class is a component and no singleton, so that each instance runs its own steps. */
  readonly runsOnCaller: boolean;
}

/** A workflow's life, from its definition to its close. Users see it through a `WorkflowRunner`. */
export class Workflow {
  readonly name: string;
  readonly events: EventHub;
  private defined: Definition | undefined = undefined;
  private prepared: Prepared | undefined = undefined;
  private preparing: MaybePromise<Prepared> | undefined = undefined;
  /** Binding calls user code, which may call back. */
  private isBinding = false;
  private journaled: Program | undefined = undefined;

  constructor(
    private readonly parts: WorkflowParts,
    private readonly openRuns = new OpenRuns(parts.name),
  ) {
    this.name = parts.name;
    this.events = new EventHub(parts.name, parts.log);
  }

  get definition(): Definition {
    return (this.defined ??= this.parts.define());
  }

  get isClosed(): boolean {
    return this.openRuns.isClosed;
  }

  get waitsForSteps(): boolean {
    return (this.defined?.settings.waitForSteps ?? false) !== false;
  }

  /** Binds the plan to its components. Whoever needs that first starts it. */
  prepare(): MaybePromise<Prepared> {
    if (this.prepared) return this.prepared;
    if (this.isBinding) throw notReadyError(this.name, 'its components were being set up');
    this.isBinding = true;
    try {
      return (this.preparing ??= orElse(
        () => andThen(this.bind(), (prepared) => (this.prepared = prepared)),
        (error) => {
          this.preparing = undefined;
          throw error;
        },
      ) as MaybePromise<Prepared>);
    } finally {
      this.isBinding = false;
    }
  }

  /** `caller` is the runner whose `run()` was called. */
  run(input: unknown, options?: RunOptions, caller?: object): Promise<unknown> {
    try {
      if (this.openRuns.isClosed) throw closedError(this.name);
      if (this.prepared === undefined)
        return this.oncePrepared(() => this.run(input, options, caller));
      if (options) checkRunOptions(options, this.name);
      const { program, cache, runsOnCaller } = this.prepared;
      if (runsOnCaller) options = withCaller(options, caller);
      return cache ? cache.run(input, options) : new Run(program, input, options).start();
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** A run that passes the cache by, for the library's own callers. */
  async runDirectly(input: unknown, options: RunOptions, extras: RunExtras): Promise<unknown> {
    let { program } = await this.prepare();
    if (this.openRuns.isClosed) throw closedError(this.name);
    if (extras.undoLog?.journal) {
      program = this.journaled ??= new Program(program.plan, program.environment, {
        journaled: true,
      });
    }
    return new Run(program, input, options, extras).start();
  }

  /** Undoes what is in a job's log, while no run of that job is in progress. */
  async undo(job: JobHooks, log: UndoLog, cause: unknown): Promise<void> {
    await undoJob((await this.prepare()).program, job, log, cause);
  }

  /** What can call the undos of this workflow that earlier attempts of a job have stored. */
  async undoer(job: JobHooks): Promise<Undoer> {
    return undoerFor((await this.prepare()).program, job);
  }

  /** Throws `INVALID_INPUT` as a run would. */
  checkInput(input: unknown): void {
    unpackInput(this.definition.plan, input, []);
  }

  async invalidate(input: unknown): Promise<void> {
    if (this.openRuns.isClosed) throw closedError(this.name);
    const { cache } = this.prepared ?? (await this.prepare());
    await cache?.invalidate(input);
  }

  describe(): WorkflowDescription {
    const { plan, settings, warnings } = this.definition;
    return describePlan(plan, settings, warnings);
  }

  /** Another workflow on the same components, which closes with this one. */
  variant(definition: Definition): Workflow {
    return new Workflow({ ...this.parts, define: () => definition }, this.openRuns);
  }

  /** Ends background work. Callers are still served. With `waitForSteps`, waits for their runs. */
  drain(mustEndNow: () => boolean): Promise<void> {
    this.prepared?.cache?.drain();
    return this.openRuns.waitForRuns(mustEndNow);
  }

  /** Aborts what is left. With `waitForSteps`, waits for its steps, whose events still get out. */
  async close(): Promise<void> {
    this.prepared?.cache?.close();
    const stepsEnded = this.openRuns.close();
    if (this.waitsForSteps) await stepsEnded;
    this.events.close();
  }

  private oncePrepared(run: () => Promise<unknown>): Promise<unknown> {
    const prepared = this.prepare();
    return isThenable(prepared) ? Promise.resolve(prepared).then(run) : run();
  }

  private bind(): MaybePromise<Prepared> {
    const { plan, settings, components, runner, isCopy } = this.definition;
    const { resolver, injector, log } = this.parts;
    const instanceSteps = plan.steps.filter(({ isStatic }) => !isStatic);
    const singletons = [...new Set(instanceSteps.map(({ component }) => component))].filter(
      (component) => resolver.isSingleton?.(component),
    );
    const instances = andThen(injectStatics(components, injector), () =>
      mapInTurn(singletons, (component) => resolver.resolve(component)),
    );

    return andThen(instances, (instances) => {
      const environment = {
        settings,
        singletons: new Map(singletons.map((component, i) => [component, instances[i]])),
        createScope: (options: RunOptions | undefined) => scopeFor(options, runner, resolver),
        events: this.events,
        openRuns: this.openRuns,
        log,
      };
      const program = new Program(plan, environment);
      if (plan.pruned.length > 0 && !isCopy) {
        const names = plan.pruned.map(({ name }) => name);
        log.log(
          `Workflow "${this.name}" drops ${count(names.length, 'step')}: ${names.join(', ')}.`,
        );
      }
      const cache = settings.cache && withCache(program, settings.cache, resolver);
      const runsOnCaller = instanceSteps.some(
        ({ component }) => component === runner && !singletons.includes(component),
      );
      return andThen(cache, (cache) => ({ program, cache, runsOnCaller }));
    });
  }
}
