import type { Observable } from 'rxjs';
import type { WorkflowEvent } from '../events/workflow-event.js';
import type { Signature } from '../graph/compile.js';
import type { WorkflowDescription } from '../inspect/description.js';
import { toMermaid } from '../inspect/mermaid.js';
import { WorkflowError } from '../model/errors.js';
import type { RunOptions } from '../model/settings.js';
import type { AllGiven, OutputSources } from '../model/sources.js';
import type { Result, Slots } from '../model/types.js';
import type { Class } from '../support/classes.js';
import type { Workflow } from './workflow.js';

const SIGNATURE = Symbol('signature');
const WORKFLOW = Symbol('workflow');

/**
 * Runs a workflow. Inject it as it is or, for checked input and output types, through a class
 * made with `WorkflowRunner.for`.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a plain runner takes and gives anything
export abstract class WorkflowRunner<Input = any, Output = any> {
  /**
   * A base class that is both a workflow's injection token and its type.
   *
   * @example
   * class PageWorkflow extends WorkflowRunner.for({ input: ProductId, output: ProductPage }) {}
   */
  static for<
    const I extends Slots | undefined = undefined,
    const O extends OutputSources | undefined = undefined,
  >(signature: {
    input?: I;
    output?: O;
  }): abstract new () => WorkflowRunner<Result<I>, AllGiven<O>> {
    return class extends WorkflowRunner {
      static readonly [SIGNATURE] = signature;
    };
  }

  /** Runs the workflow, or reads its cache. Never throws: a step's error rejects it unchanged. */
  run(
    ...args: void extends Input
      ? [input?: Input, options?: RunOptions]
      : [input: Input, options?: RunOptions]
  ): Promise<Output>;
  run(input?: Input, options?: RunOptions): Promise<unknown> {
    return (this as Attached)?.[WORKFLOW]?.run(input, options) ?? Promise.reject(detached(this));
  }

  /**
   * Drops the cached result for an input, or with `batch` for each of its items. Once it has
   * resolved, no later caller gets a result whose run began before. Does nothing without a cache.
   */
  async invalidate(input: Input): Promise<void> {
    return workflowOf(this).invalidate(input);
  }

  /** What happens in runs and in the cache. No event holds an input or a result. */
  get events$(): Observable<WorkflowEvent> {
    return workflowOf(this).events.events$;
  }

  /** The plan as plain JSON. */
  describe(): WorkflowDescription {
    return workflowOf(this).describe();
  }

  /** The plan as a Mermaid flowchart. */
  toMermaid(): string {
    return toMermaid(this.describe());
  }
}

type Attached = { [WORKFLOW]?: Workflow } | undefined;

/** A runner of the given class, or a plain one. */
export function runnerFor(workflow: Workflow, type: Class = WorkflowRunner): WorkflowRunner {
  const runner = Reflect.construct(type, []) as WorkflowRunner;
  return Object.defineProperty(runner, WORKFLOW, { value: workflow });
}

export function workflowOf(runner: WorkflowRunner): Workflow {
  const workflow = (runner as Attached)?.[WORKFLOW];
  if (!workflow) throw detached(runner);
  return workflow;
}

export function isRunnerClass(type: unknown): type is Class<WorkflowRunner> {
  return typeof type === 'function' && type.prototype instanceof WorkflowRunner;
}

export function signatureOf(type: Class): Signature {
  return (type as { [SIGNATURE]?: Signature })[SIGNATURE] ?? {};
}

function detached(runner: unknown): WorkflowError {
  const message =
    runner instanceof WorkflowRunner
      ? `${runner.constructor.name} has no workflow. A runner is made by ` +
        'TypedWorkflowModule.forFeature({ runner }), so do not list its class in "providers" ' +
        'or call it with new.'
      : 'There is no runner here. Inject one, and call its methods on it, as in runner.run(input).';
  return new WorkflowError('INVALID_OPTIONS', message);
}
