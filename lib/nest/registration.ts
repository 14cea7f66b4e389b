import { isRunnerClass, WorkflowRunner } from '../container/workflow-runner.js';
import type { Class } from '../support/classes.js';
import { isRecord } from '../support/option-rules.js';
import type { WorkflowIdentity } from './module-options.js';

/** The token of what `forFeatureAsync`'s factory gives. */
export const SETTINGS = Symbol('the settings of forFeatureAsync()');

/** One call of `forFeature` or `forFeatureAsync`. As a value, it can be read in preview mode. */
export class Registration {
  private static count = 0;
  readonly id = ++Registration.count;

  constructor(
    readonly method: 'forFeature' | 'forFeatureAsync',
    /** The argument, not yet checked. */
    readonly given: unknown,
  ) {}

  get options(): WorkflowIdentity {
    return isRecord(this.given) ? this.given : {};
  }

  /** What the workflow is injected as. */
  get runner(): Class {
    const { runner } = this.options;
    return isRunnerClass(runner) ? runner : WorkflowRunner;
  }

  /**
   * Under `deep-hash` or `snapshot`, Nest tells modules apart by their JSON. The id keeps equal
   * calls apart, and keeps Nest out of a store's connections.
   */
  toJSON(): number {
    return this.id;
  }
}
