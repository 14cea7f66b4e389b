import { isRunnerClass, type WorkflowRunner } from '../container/workflow-runner.js';
import { WorkflowError } from '../model/errors.js';
import type { Class } from '../support/classes.js';
import type { EnqueueOptions, JobStatus } from './job.js';

const RUNNER = Symbol('runner');
const PRODUCER = Symbol('producer');

/**
 * Runs a workflow on BullMQ's workers. Inject it through a class made with `WorkflowQueue.for`.
 * With `idScope`, each method reaches only the jobs of its caller's scope.
 * A call that Redis does not answer within `redisTimeout` rejects with `QUEUE_UNAVAILABLE`.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- any queue fits `Class<WorkflowQueue>`
export abstract class WorkflowQueue<Input = any, Output = any> {
  /**
   * A base class that is both a queue's injection token and its type.
   *
   * @example
   * class CheckoutQueue extends WorkflowQueue.for(CheckoutWorkflow) {}
   */
  static for<Input, Output>(
    runner: abstract new (...dependencies: never) => WorkflowRunner<Input, Output>,
  ): abstract new () => WorkflowQueue<Input, Output> {
    return class extends WorkflowQueue<Input, Output> {
      static readonly [RUNNER] = runner;
    };
  }

  /** Adds a job, unless one with `options.id` is retained. Gives the id. */
  enqueue(
    ...args: void extends Input
      ? [input?: Input, options?: EnqueueOptions]
      : [input: Input, options?: EnqueueOptions]
  ): Promise<string>;
  async enqueue(input?: Input, options?: EnqueueOptions): Promise<string> {
    return producerOf(this).enqueue(input, options);
  }

  /** How a job stands, or `undefined` if there is none with this id, or no longer. */
  async status(id: string): Promise<JobStatus | undefined> {
    return producerOf(this).status(id);
  }

  /**
   * Waits for a job's output, or rejects with its error, `CANCELLED` or `JOB_NOT_FOUND`.
   * Aborting `signal` ends the wait, not the job.
   */
  async result(id: string, options?: { signal?: AbortSignal }): Promise<Output> {
    return producerOf(this).result(id, options) as Promise<Output>;
  }

  /**
   * Stops a job, wherever it is, and has its steps undone. Gives `false` if it is unknown or has
   * ended. An active job may still complete before its worker hears of this: `result()` tells.
   */
  async cancel(id: string): Promise<boolean> {
    return producerOf(this).cancel(id);
  }
}

/** What does the work behind a queue's four methods. */
type Producer = Pick<WorkflowQueue<unknown, unknown>, 'enqueue' | 'status' | 'result' | 'cancel'>;
type Attached = { [PRODUCER]?: () => Producer };

export function queueFor(type: Class, producer: () => Producer): WorkflowQueue {
  const queue = Reflect.construct(type, []) as WorkflowQueue;
  // Nest's `instrument` may put the queue behind a proxy that wraps its functions. A proxy may
  // give another value for a property only if that is configurable.
  return Object.defineProperty(queue, PRODUCER, { value: producer, configurable: true });
}

/** The runner class that a queue class was made for, if it is a queue class. */
export function runnerClassOf(type: unknown): Class | undefined {
  const runner = typeof type === 'function' && (type as { [RUNNER]?: unknown })[RUNNER];
  return isRunnerClass(runner) ? runner : undefined;
}

function producerOf(queue: object): Producer {
  const producer = (queue as Attached)[PRODUCER];
  if (producer) return producer();
  throw new WorkflowError(
    'INVALID_OPTIONS',
    `${queue.constructor.name} has no queue. It is made by WorkflowQueueModule.forFeature({ queue }), ` +
      'so do not list its class in "providers" or call it with new.',
  );
}
