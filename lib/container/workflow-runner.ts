import type { Observable } from 'rxjs';
import { declaredSteps } from '../decorators/declarations.js';
import { declaredSignature, declareRunner, type Signature } from '../decorators/runner-classes.js';
import type { WorkflowEvent } from '../events/workflow-event.js';
import type { WorkflowDescription } from '../inspect/description.js';
import { toMermaid } from '../inspect/mermaid.js';
import { WorkflowError } from '../model/errors.js';
import type { RunOptions } from '../model/settings.js';
import type { AllGiven, NamedOutput, NamesIn, RunnerOutput } from '../model/sources.js';
import type { Result, Slots } from '../model/types.js';
import type { Class } from '../support/classes.js';
import type { Workflow } from './workflow.js';

const WORKFLOW = Symbol('workflow');
/** On a runner that Nest has made: a function that finds its workflow. */
export const FIND_WORKFLOW = Symbol('find workflow');
/** On a copy of a runner that has steps: the instance that they run on. */
const ORIGINAL = Symbol('original');

/**
 * Runs a workflow. Inject it as it is or, for checked input and output types, through a class
 * made with `WorkflowRunner.for`. `Named` is set by `for`, to an `output` that names steps.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a plain runner takes and gives anything
export abstract class WorkflowRunner<Input = any, Output = any, Named = never> {
  /**
   * A base class that is both a workflow's injection token and its type. A subclass that has steps
   * and is listed in `providers` is the whole workflow, and `output` may then name its steps.
   *
   * @example
   * class PageWorkflow extends WorkflowRunner.for({ input: ProductId, output: ProductPage }) {}
   */
  static for<
    const I extends Slots | undefined = undefined,
    const O extends RunnerOutput | undefined = undefined,
  >(signature: {
    input?: I;
    output?: O;
  }): abstract new () => [NamesIn<Exclude<O, undefined>>] extends [never]
    ? WorkflowRunner<Result<I>, AllGiven<O>>
    : WorkflowRunner<Result<I>, unknown, O>;
  static for(signature: Signature): Class {
    return declareRunner(class extends WorkflowRunner {}, signature);
  }

  /** Runs the workflow, or reads its cache. Never throws: a step's error rejects it unchanged. */
  run(
    ...args: void extends Input
      ? [input?: Input, options?: RunOptions]
      : [input: Input, options?: RunOptions]
  ): Promise<[Named] extends [never] ? Output : NamedOutput<Named, this>>;
  run(input?: Input, options?: RunOptions): Promise<unknown> {
    const workflow = attachedWorkflow(this);
    if (!workflow) return Promise.reject(detached(this));
    return workflow.run(input, options, (this as Attached)![ORIGINAL] ?? this);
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

declareRunner(WorkflowRunner, {});

interface Attachments {
  [WORKFLOW]?: Workflow;
  [FIND_WORKFLOW]?: () => Workflow | undefined;
  [ORIGINAL]?: object;
}
type Attached = Attachments | undefined;

/** A runner of the given class, or a plain one. */
export function runnerFor(workflow: Workflow, type: Class = WorkflowRunner): WorkflowRunner {
  return attach(Reflect.construct(type, []) as WorkflowRunner, workflow);
}

/** A runner like `runner`, for another workflow. One with steps is not constructed a second time. */
export function runnerLike(runner: WorkflowRunner, workflow: Workflow): WorkflowRunner {
  if (!workflow.definition.runner) return runnerFor(workflow, runner.constructor);
  const original = (runner as Attached)![ORIGINAL] ?? runner;
  const copy = Object.create(original, { [ORIGINAL]: { value: original } }) as WorkflowRunner;
  return attach(copy, workflow);
}

export function attach<Runner extends object>(runner: Runner, workflow: Workflow): Runner {
  return Object.defineProperty(runner, WORKFLOW, { value: workflow, configurable: true });
}

export function workflowOf(runner: object): Workflow {
  const workflow = attachedWorkflow(runner);
  if (!workflow) throw detached(runner);
  return workflow;
}

export function attachedWorkflow(runner: object | undefined): Workflow | undefined {
  const attached = runner as Attached;
  return attached?.[WORKFLOW] ?? attached?.[FIND_WORKFLOW]?.();
}

export function isRunnerClass(type: unknown): type is Class<WorkflowRunner> {
  return typeof type === 'function' && type.prototype instanceof WorkflowRunner;
}

/** Whether a class is a runner that can be its own component. */
export function isRunnerWithSteps(type: unknown): type is Class<WorkflowRunner> {
  return isRunnerClass(type) && declaredSteps(type).length > 0;
}

export function signatureOf(type: Class): Signature {
  return declaredSignature(type) ?? {};
}

function detached(runner: unknown): WorkflowError {
  return new WorkflowError('INVALID_OPTIONS', whyDetached(runner));
}

function whyDetached(runner: unknown): string {
  if (!(runner instanceof WorkflowRunner)) {
    return 'There is no runner here. Inject one, and call its methods on it, as in runner.run(input).';
  }
  const { name } = runner.constructor;
  if (isRunnerWithSteps(runner.constructor)) {
    return (
      `${name} has no workflow. The module that lists it in "providers" must import ` +
      `TypedWorkflowModule.forFeature({ runner: ${name} }). Let Nest make it, and use it ` +
      'from onModuleInit() or later, not from its own constructor.'
    );
  }
  return (
    `${name} has no workflow. A runner is made by TypedWorkflowModule.forFeature({ runner }), ` +
    'so do not list its class in "providers" or call it with new.'
  );
}
