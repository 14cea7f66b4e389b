import { declaredInjections, isComponent } from '../decorators/declarations.js';
import { GRAPH_RULES, type Signature } from '../graph/compile.js';
import { NO_HINTS } from '../graph/hints.js';
import type { CacheOptions } from '../model/cache-options.js';
import { type Problem, type Report, reportTo, WorkflowGraphError } from '../model/errors.js';
import type { Prune, SharedSettings } from '../model/settings.js';
import type { AllGiven, RunnerOutput } from '../model/sources.js';
import type { Result, Slots } from '../model/types.js';
import { type Class, isClass } from '../support/classes.js';
import { orElse } from '../support/maybe-async.js';
import { isRecord } from '../support/objects.js';
import { checkOptions, rule } from '../support/option-rules.js';
import { nameOf } from '../support/text.js';
import { attachingResolver } from './attaching-resolver.js';
import { CACHE_RULES, isToken } from './check-cache.js';
import { checkSettings, SETTINGS_RULES, settingsIn, SHARED_RULES } from './check-settings.js';
import { checkWorkflow, logWarnings } from './definition.js';
import { hasStepName, namesOwnSteps } from './one-class.js';
import { constructingResolver, type Injector, type IResolver } from './resolver.js';
import {
  isRunnerWithSteps,
  runnerFor,
  signatureOf,
  type WorkflowRunner,
} from './workflow-runner.js';
import { Workflow } from './workflow.js';

const BUILD_RULES = {
  ...GRAPH_RULES,
  runner: rule('a class that extends WorkflowRunner.for(…) and has steps', isRunnerWithSteps),
  concurrency: SETTINGS_RULES.concurrency!,
  timeout: SETTINGS_RULES.timeout!,
  ...SHARED_RULES,
};

interface BuildSettings extends SharedSettings {
  name?: string;
  /** Most steps of one run in flight at once. Default: no limit. */
  concurrency?: number;
  /** Milliseconds that a whole run may take. */
  timeout?: number;
  /** Drops the steps that the output does not need. */
  prune?: Prune;
}

/** The same engine with no Nest application, for scripts and unit tests. */
export class TwContainerBuilder {
  private readonly components: Class[] = [];
  private resolver: IResolver | undefined;
  private cache: CacheOptions | undefined;

  /** Adds classes whose `@TwEntrypoint` methods are the steps. */
  addComponents(...components: Class[]): this {
    for (const component of components) this.components.push(component);
    return this;
  }

  /** Takes components from a container. Without one, each is made with `new`, once per run. */
  registerExternalDi(resolver: IResolver): this {
    this.resolver = resolver;
    return this;
  }

  /** Caches the output by the input. */
  withCache(options: CacheOptions): this {
    this.cache = options;
    return this;
  }

  /** Builds the workflow of a runner class that has steps, with the input and output that it declares. */
  build<Input, Output>(
    options: BuildSettings & { runner: Class<WorkflowRunner<Input, Output>> },
  ): WorkflowRunner<Input, Output>;
  /** Checks and compiles the graph. Throws a `WorkflowGraphError` that lists every problem. */
  build<
    const I extends Slots | undefined = undefined,
    const O extends RunnerOutput | undefined = undefined,
  >(options?: BuildSettings & { input?: I; output?: O }): WorkflowRunner<Result<I>, AllGiven<O>>;
  build(options: BuildSettings & Signature & { runner?: Class } = {}): WorkflowRunner {
    const given: typeof options = isRecord(options) ? options : {};
    const { prune } = given;
    const runner = this.runnerAmong(given);
    const hasSignature = 'input' in given || 'output' in given;
    const signature = runner && !hasSignature ? signatureOf(runner) : given;
    const name = String(given.name || runner?.name || 'Workflow');
    const { cache, resolver = constructingResolver } = this;

    const problems: Problem[] = [];
    const report = reportTo(problems, name);
    checkSettings(options, BUILD_RULES, 'build()', report);
    if (given.runner && hasSignature) {
      const fix = 'Declare those in WorkflowRunner.for({ input, output }).';
      report('INVALID_OPTIONS', '"runner" is given together with "input" or "output".', fix);
    }
    if (cache !== undefined) checkOptions(cache, CACHE_RULES, 'withCache()', report);
    const components = this.checkComponents(runner, report);
    const settings = { ...settingsIn(given), cache };
    const hasOwnName = given.name !== undefined;
    const define = checkWorkflow(
      { name, hasOwnName, components, runner, signature, prune, settings, hintProvider: NO_HINTS },
      report,
    );
    if (problems.length > 0) throw new WorkflowGraphError(problems);

    const definition = define();
    logWarnings(definition, console);
    const injector = injectorOf(resolver);
    const workflow: Workflow = new Workflow({
      name,
      define: () => definition,
      resolver: runner ? attachingResolver(resolver, runner, () => workflow) : resolver,
      injector,
      log: console,
    });
    // eslint-disable-next-line @typescript-eslint/no-unsafe-return -- the overloads give its types
    return runnerFor(workflow);
  }

  /** The runner class whose workflow this is: the `runner` option, or else one whose steps are named. */
  private runnerAmong({ runner, output }: Signature & { runner?: unknown }): Class | undefined {
    if (isRunnerWithSteps(runner)) return runner;
    const added = this.components
      .filter(isRunnerWithSteps)
      .filter((component) => hasStepName(output) || namesOwnSteps(component));
    return added.length === 1 ? added[0] : undefined;
  }

  private checkComponents(runner: Class | undefined, report: Report): Class[] {
    const needsResolver = (what: string) =>
      this.resolver ??
      report('INVALID_OPTIONS', `${what}, but there is no resolver.`, 'Call registerExternalDi().');

    if (isToken(this.cache?.store)) needsResolver('"store" is an injection token');
    const notAdded = runner && !this.components.includes(runner) ? [runner] : [];
    return [...this.components, ...notAdded].filter((component, index) => {
      if (!isClass(component)) {
        const what = `Component ${index + 1} is ${nameOf(component)}, not a class.`;
        report(
          'INVALID_OPTIONS',
          what,
          'Pass each class as an argument. An undefined one comes from a circular import.',
        );
        return false;
      }
      for (const [method, dependencies] of declaredInjections(component)) {
        if (dependencies.every(({ optional }) => optional)) continue;
        needsResolver(`${component.name}.${method} has parameters to inject`);
      }
      return isComponent(component);
    });
  }
}

function injectorOf(resolver: IResolver): Injector {
  return {
    owner: {},
    resolveDependency({ token, optional }) {
      if (!optional) return resolver.resolve(token()!);
      if (resolver === constructingResolver) return undefined;
      return orElse(
        () => resolver.resolve(token()!),
        () => undefined,
      );
    },
  };
}
