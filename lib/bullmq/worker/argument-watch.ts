import { takesInput } from '../../graph/labels.js';
import type { PlannedStep } from '../../graph/plan.js';
import type { Checkpoint } from '../../run/checkpoints/checkpoint.js';
import { listed } from '../../support/text.js';
import type { QueueParts } from '../queue-parts.js';

interface Watched {
  readonly encode: () => unknown;
  encoded: unknown;
}

/**
 * Warns of a step that changes its argument. The input and each result are stored once, so a
 * resumed job would not see the change. Storing the value again would be no better: it may hold
 * half the work of a step that will run again.
 */
export class ArgumentWatch {
  /** By the step that gave the value. The input is under `undefined`. */
  private readonly values = new Map<PlannedStep | undefined, Watched>();

  constructor(
    private readonly parts: QueueParts,
    private readonly running: ReadonlySet<string>,
  ) {}

  watchInput(input: unknown): void {
    this.watch(undefined, input, () => this.parts.values.encodeResult(input, 'The input', 'input'));
  }

  /** Pass `encoded` if the result has just been stored, to spare encoding it again. */
  watchResult(checkpoint: Checkpoint, encoded?: unknown): void {
    if (checkpoint.item !== undefined) return;
    const { checkpointCodec: codec } = this.parts;
    const { order, step, result } = checkpoint;
    const encode = () => codec.encode({ order, step, result, toUndo: [] }).result;
    this.watch(codec.steps.get(step), result, encode, encoded);
  }

  /** Call it when a step has run. It warns if one of the step's arguments has changed. */
  check(name: string): void {
    const { plan, steps } = this.parts.checkpointCodec;
    const step = steps.get(name)!;
    if (takesInput(step)) this.checkValue(undefined, name);
    for (const index of step.producers) this.checkValue(plan.steps[index], name);
  }

  private watch(by: PlannedStep | undefined, value: unknown, encode: () => unknown, was?: unknown) {
    if (typeof value !== 'object' || value === null) return;
    this.values.set(by, { encode, encoded: was ?? tryTo(encode) });
  }

  private checkValue(producer: PlannedStep | undefined, taker: string): void {
    const watched = this.values.get(producer);
    if (!watched) return;
    const encoded = tryTo(watched.encode);
    if (isSame(encoded, watched.encoded)) return;
    watched.encoded = encoded;

    const { plan, steps } = this.parts.checkpointCodec;
    const alsoTakesIt = (name: string) =>
      producer ? steps.get(name)!.producers.includes(producer.index) : takesInput(steps.get(name)!);
    const suspects = [...new Set([taker, ...[...this.running].filter(alsoTakesIt)])];
    const who = suspects.length === 1 ? taker : `One of ${listed(suspects)}`;
    this.parts.warnOnce(
      `argument of ${taker}`,
      `${who} of workflow "${plan.name}" changed its argument, ` +
        `${producer ? `the result of ${producer.name}` : 'the input'}. Checkpoints do not hold ` +
        'that change, so a job that is resumed loses it. Return a changed copy, and have later ' +
        'steps take that.',
    );
  }
}

// A value may have been changed into one that cannot be stored.
function tryTo(encode: () => unknown): unknown {
  try {
    return encode();
  } catch {
    return undefined;
  }
}

function isSame(a: unknown, b: unknown): boolean {
  if (!Array.isArray(a) || !Array.isArray(b)) return a === b;
  return a.length === b.length && a.every((member, i) => isSame(member, b[i]));
}
