import { WorkflowError } from '../model/errors.js';
import { inCleanContext } from '../support/clean-context.js';
import { ignore } from '../support/maybe-async.js';
import { messageOf } from '../support/text.js';
import { jobIdOf, scopedJobIdOf } from './formats/ids.js';
import type { Stored } from './formats/job-values.js';
import type { QueueParts } from './queue-parts.js';
import type { Backend } from './redis/backend.js';

/** Who calls a method of a queue that has `idScope`. */
export interface Caller {
  /** What `context.capture` gave. */
  readonly context: unknown;
  readonly scope: string;
}

/** Finds the job that a caller means by an id, on a queue that has `idScope`. */
export class IdScopes {
  constructor(
    private readonly parts: QueueParts,
    private readonly scopeOf: (context: unknown) => unknown,
    private readonly backend: Backend,
  ) {}

  /** Throws `CONTEXT_FAILED`: a caller without a scope must not fall back on shared ids. */
  callerWith(context: unknown): Caller {
    let scope: unknown;
    try {
      scope = this.scopeOf(context);
    } catch (cause) {
      throw this.failed(context, `failed: ${messageOf(cause)}`, { cause });
    }
    if (typeof scope === 'string') return { context, scope };
    if (scope instanceof Promise) scope.catch(ignore);
    throw this.failed(context, `gave ${kindOf(scope)}, and must give a string`);
  }

  /**
   * BullMQ's id of the caller's job. A job from before the queue had `idScope` is still the
   * caller's if its stored context has the caller's scope. Otherwise, turning the option on would
   * lose the jobs in progress, and a repeated `enqueue()` would run them twice.
   */
  async find(id: string, caller: Caller): Promise<string> {
    const [shared, scoped] = [jobIdOf(id), scopedJobIdOf(caller.scope, id)];
    const data = await this.read(shared, 'data');
    if (data === null || !this.belongsTo(caller, data)) return scoped;
    return (await this.read(scoped, 'name')) === null ? shared : scoped;
  }

  private belongsTo(caller: Caller, data: string): boolean {
    const { context, values } = this.parts;
    try {
      const stored = JSON.parse(data) as Stored;
      // A job with no context tells nothing of its tenant, so it is only for callers who have none.
      if (!('context' in stored)) return context !== undefined && caller.context === undefined;
      const captured = values.decode(stored.context);
      // An `idScope` that reads the ambient tenant, and not its argument, would claim every job.
      return inCleanContext(() => this.callerWith(captured)).scope === caller.scope;
    } catch {
      // A job whose scope cannot be told is nobody's.
      return false;
    }
  }

  private async read(jobId: string, field: string): Promise<string | null> {
    return (await this.backend.client).hget(this.backend.keyOf(jobId), field);
  }

  private failed(context: unknown, what: string, options?: { cause: unknown }): WorkflowError {
    const { options: queue, workflow } = this.parts;
    const fix = !this.parts.context
      ? ` It gets what "context.capture" gives, and workflow "${workflow.name}" has no "context".`
      : context === undefined
        ? ' "context.capture" gave undefined. Call the queue inside a context, or give such callers a scope.'
        : '';
    const message = `"idScope" of queue "${queue.name}" ${what.replace(/\.$/, '')}.${fix}`;
    return new WorkflowError('CONTEXT_FAILED', message, options);
  }
}

/** Not the value itself, which may be a tenant's data. */
function kindOf(value: unknown): string {
  if (value === undefined || value === null) return String(value);
  if (value instanceof Promise) return 'a promise';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}
