import { isRunnerClass, WorkflowRunner } from '../container/workflow-runner.js';
import type { Class } from '../support/classes.js';
import { isRecord } from '../support/objects.js';
import type { WorkflowIdentity } from './module-options.js';
import type { NestModule } from './nest-internals.js';

let calls = 0;

/** One call of a method of the module. As a value, it can be read in preview mode. */
abstract class ModuleCall<Method, Options> {
  readonly id = ++calls;

  constructor(
    readonly method: Method,
    /** The argument, not yet checked. */
    readonly given: unknown,
  ) {}

  get options(): Options {
    return (isRecord(this.given) ? this.given : {}) as Options;
  }

  /**
   * Under `deep-hash` or `snapshot`, Nest tells modules apart by their JSON. The id keeps equal
   * calls apart, and stops Nest from serialising the options, which may hold open connections.
   */
  toJSON(): number {
    return this.id;
  }
}

export class RootRegistration extends ModuleCall<'forRoot' | 'forRootAsync', object> {}

export class Registration extends ModuleCall<'forFeature' | 'forFeatureAsync', WorkflowIdentity> {
  /** What the workflow is injected as. */
  get runner(): Class {
    const { runner } = this.options;
    return isRunnerClass(runner) ? runner : WorkflowRunner;
  }
}

/** The call that made a module, if that was `forFeature()` or `forFeatureAsync()`. */
export function registrationOf(module: NestModule): Registration | undefined {
  return module.providers.get(Registration)?.instance as Registration | undefined;
}

export function importsFeatureFor(module: NestModule, runner: Class): boolean {
  return [...module.imports].some((imported) => registrationOf(imported)?.runner === runner);
}
