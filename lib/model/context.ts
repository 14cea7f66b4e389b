import { ignore, isThenable } from '../support/maybe-async.js';
import { messageOf } from '../support/text.js';
import { WorkflowError } from './errors.js';

/** Carries ambient state, such as the tenant, to runs that have no caller: cache loads and jobs. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- any context fits the settings
export interface WorkflowContext<Captured = any> {
  /**
   * Called in the caller's async context. What it gives is part of the cache key, and is stored
   * with a job.
   */
  capture?(): Captured;
  /** Calls `run` once, inside whatever the steps expect. */
  restore<T>(captured: Captured, run: () => Promise<T>): Promise<T>;
  /** Called in the caller's async context. `true` acts as `cache: 'bypass'`. */
  bypassCache?(): boolean;
}

/** How long `restore` may prepare, say by waiting for a connection, before it calls `run`. */
const RESTORE_TIMEOUT = 30_000;

/** One workflow's `context`. Whatever goes wrong in the user's callbacks is `CONTEXT_FAILED`. */
export class AmbientContext {
  private constructor(
    private readonly workflow: string,
    private readonly context: WorkflowContext<unknown>,
  ) {}

  static of(workflow: string, context: WorkflowContext | false | undefined) {
    return context ? new AmbientContext(workflow, context) : undefined;
  }

  capture(): unknown {
    return this.ask('capture');
  }

  bypassesCache(): boolean {
    return Boolean(this.ask('bypassCache'));
  }

  /**
   * Settles once both `run` and the user's `restore` have. The outcome is that of `run`, whatever
   * `restore` gives back, unless `restore` fails after a success, as a commit may.
   */
  async restore<T>(captured: unknown, run: () => Promise<T>): Promise<T> {
    let running: Promise<T> | undefined;
    let fault: WorkflowError | undefined;
    let timer: NodeJS.Timeout | undefined;
    const notCalled = (when: string) =>
      this.failed('restore', `did not call run() ${when}. Write: return storage.run(value, run).`);

    const runOnce = (): Promise<T> => {
      clearTimeout(timer);
      if (running) fault ??= this.failed('restore', 'called run() twice. Call it once.');
      const outcome = fault ? Promise.reject(fault) : (running = (async () => run())());
      // The user's `restore` may drop the promise.
      outcome.catch(ignore);
      return outcome;
    };
    await new Promise<void>((resolve) => {
      const restoring = (async () => this.context.restore(captured, runOnce))();
      restoring
        .then(ignore, (cause) => (fault ??= this.threw('restore', cause)))
        .then(() => resolve(), ignore);
      if (running) return;
      timer = setTimeout(() => {
        fault ??= notCalled(`within ${RESTORE_TIMEOUT} ms`);
        resolve();
      }, RESTORE_TIMEOUT);
    });
    clearTimeout(timer);

    if (!running) throw (fault ??= notCalled('before it ended'));
    const result = await running;
    if (fault) throw fault;
    return result;
  }

  private ask(callback: 'capture' | 'bypassCache'): unknown {
    let answer: unknown;
    try {
      answer = this.context[callback]?.();
    } catch (cause) {
      throw this.threw(callback, cause);
    }
    if (!isThenable(answer)) return answer;
    if (answer instanceof Promise) answer.catch(ignore);
    throw this.failed(callback, 'gave a promise. It cannot be async: give the value itself.');
  }

  private threw(callback: string, cause: unknown): WorkflowError {
    return this.failed(callback, `failed: ${messageOf(cause)}`, { cause });
  }

  private failed(callback: string, what: string, options?: { cause: unknown }): WorkflowError {
    const message = `"context.${callback}" of workflow "${this.workflow}" ${what}`;
    return new WorkflowError('CONTEXT_FAILED', message, options);
  }
}
