import { readsOf } from '../../graph/links.js';
import { WorkflowError } from '../../model/errors.js';
import { andThen, isThenable } from '../../support/maybe-async.js';
import { eachPosition } from '../arguments.js';
import { Call, type Wrapper } from '../call.js';
import { itemKeysOf } from '../effects/item-keys.js';
import type { Failure } from '../failure.js';
import type { RunHandle } from '../run-handle.js';
import { resultsOf } from '../slots.js';
import { Rejection } from '../sources/rejection.js';

const DEFAULT_CONCURRENCY = 16;

export const withEach: Wrapper = (inner, step, plan) => {
  const position = eachPosition(step);
  if (position < 0) return inner;
  const limit = step.options.concurrency ?? DEFAULT_CONCURRENCY;
  const source = step.params[position]!.source!;
  const isInput = readsOf(source).every((read) => read.step === undefined);

  return (call) => {
    const { run, args } = call;
    const list = args[position];
    if (!Array.isArray(list)) {
      throw new WorkflowError(
        isInput ? 'INVALID_INPUT' : 'INVALID_RESULT',
        `${step.name} of workflow "${plan.name}" runs for each item of ${source.text}, ` +
          'which must be an array, and is not.',
      );
    }
    // A copy, since other steps hold the same array.
    const items: unknown[] = list.slice();
    const hasItemKey = step.options.itemKey !== undefined;
    return andThen(run.job ? run.job.usesItemKey(step, plan) : hasItemKey, (isKeyed) =>
      callItems(call, items, isKeyed ? itemKeysOf(step, plan, items) : undefined),
    );
  };

  function callItems({ run, owner, args }: Call, items: unknown[], keys: string[] | undefined) {
    const rows = new Array<unknown[]>(items.length);
    let rejection: Rejection | undefined;
    return forEachItem(run, items.length, limit, {
      start(item) {
        const name = { step: step.name, item, itemKey: keys?.[item] };
        return inner(new Call(run, step, name, owner, args.with(position, items[item])));
      },
      keep(item, returned) {
        rows[item] = resultsOf(plan, step, returned);
        if (step.mayFail && returned instanceof Rejection) rejection ??= returned;
        else if (run.lifecycle.hasFailed) run.noteLateSuccess(step);
      },
      fail: (error) => run.stepFailed(step, error),
      finish() {
        if (rejection) run.stepFailed(step, rejection.reason, true);
        const lists = step.returns.ports.map((_, member) =>
          rows.map((row) => row[member]).filter((value) => value !== undefined),
        );
        return step.returns.isTuple ? lists : lists[0];
      },
    });
  }
};

interface Work {
  start(item: number): unknown;
  keep(item: number, returned: unknown): void;
  fail(error: unknown): void;
  finish(): unknown;
}

/** The first failure fails the run at once, but the step is over only when all its calls are. */
function forEachItem(run: RunHandle, count: number, limit: number, work: Work): unknown {
  let next = 0;
  let inFlight = 0;
  let kept = 0;
  let failure: Failure | undefined;
  let onIdle: (() => void) | undefined;

  const fail = (error: unknown) => {
    failure ??= { error };
    work.fail(error);
  };
  const keep = (item: number, returned: unknown) => {
    work.keep(item, returned);
    kept++;
  };
  const finish = () => {
    if (kept < count) throw (failure ?? run.lifecycle.failure!).error;
    return work.finish();
  };
  const wait = async (item: number, pending: PromiseLike<unknown>) => {
    inFlight++;
    try {
      keep(item, await pending);
    } catch (error) {
      fail(error);
    }
    inFlight--;
    startMore();
    if (inFlight === 0) onIdle?.();
  };
  const startMore = () => {
    while (next < count && inFlight < limit && !run.lifecycle.hasFailed) {
      const item = next++;
      try {
        const returned = work.start(item);
        if (isThenable(returned)) void wait(item, returned);
        else keep(item, returned);
      } catch (error) {
        fail(error);
      }
    }
  };

  startMore();
  return inFlight === 0 ? finish() : new Promise<void>((idle) => (onIdle = idle)).then(finish);
}
