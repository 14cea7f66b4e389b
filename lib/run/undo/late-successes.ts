import { isDeepStrictEqual } from 'node:util';
import { Codecs } from '../../codec/codecs.js';
import { KeyWriter } from '../../codec/key-writer.js';
import { shapeOf } from '../../codec/shape.js';
import type { PlannedStep } from '../../graph/plan.js';
import { unwrapOptional } from '../../model/option.js';
import type { ValueCodec } from '../../model/value-codec.js';
import type { StepLog } from '../step-log.js';
import type { Success } from '../checkpoints/journal.js';
import type { UndoLog } from './undo-log.js';

interface Host {
  readonly undoLog: UndoLog;
  readonly stepLog: StepLog;
  readonly codecs: readonly ValueCodec[] | undefined;
}

/**
 * The successes of one call that came after it had given up on their attempts. Each may be an
 * effect of its own, or the very one that a later attempt reported and the run went on with.
 */
export class LateSuccesses {
  private areExpected = false;
  private readonly waiting: Success[] = [];
  private outcome: 'succeeded' | 'failed' | undefined = undefined;
  /** Set if the call went on with the result of an attempt, and not that of a fallback. */
  private isUsed: ((result: unknown) => boolean) | undefined = undefined;
  private hasUndone = false;

  constructor(
    private readonly step: PlannedStep,
    private readonly run: Host,
  ) {}

  /** Called when an attempt is abandoned. Until then there is nothing to compare a result with. */
  expect(): void {
    this.areExpected = true;
  }

  /** Notes the success that the call goes on with. */
  use({ result }: Success): void {
    if (!this.areExpected) return;
    const { idempotent } = this.step.options;
    this.isUsed = idempotent === undefined ? sameAs(result, this.run.codecs) : () => idempotent;
  }

  add(success: Success): void {
    this.expect();
    if (this.outcome || this.step.options.idempotent === false) this.decide(success);
    else this.waiting.push(success);
  }

  end(outcome: 'succeeded' | 'failed'): void {
    this.outcome = outcome;
    for (const success of this.waiting.splice(0)) this.decide(success);
  }

  private decide(success: Success): void {
    const { step, run } = this;
    const { idempotent } = step.options;
    if (this.isUsed?.(success.result)) {
      if (idempotent === undefined) run.stepLog.keptLateSuccess(step);
    } else if (!(idempotent && this.hasUndone)) {
      this.hasUndone = true;
      if (this.outcome === 'failed') run.undoLog.undoAfterFailure(success);
      else run.undoLog.undoInBackground(success);
    }
  }
}

/** Tells whether a result equals `used`. No result at all equals nothing: it proves nothing. */
function sameAs(used: unknown, codecs: Host['codecs']): (result: unknown) => boolean {
  if (unwrapOptional(used) === undefined) return () => false;
  const writer = new KeyWriter(false, codecs);
  const keyOf = (value: unknown) => orUndefined(() => writer.write(value, undefined));
  // Taken now, since later steps may change the value.
  const key = keyOf(used);
  return (result) =>
    result === used ||
    (key !== undefined && key === keyOf(result)) ||
    orUndefined(() => isDeepStrictEqual(result, used) && hidesNothing(result)) === true;
}

/** Throws if a value has state that a comparison cannot see, such as #private fields. */
function hidesNothing(value: unknown): true {
  const codecs = Codecs.from(undefined);
  const found = new Set([value]);
  for (const part of found) {
    if (typeof part !== 'object' || part === null) continue;
    const { kind } = shapeOf(part, codecs);
    const isCollection = kind === 'Map' || kind === 'Set';
    for (const member of isCollection ? (part as Set<unknown>) : Object.values(part)) {
      found.add(member);
    }
  }
  return true;
}

function orUndefined<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
