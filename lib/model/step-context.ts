/**
 * Tells a step which call this is. A parameter of this type needs no producer, like `AbortSignal`.
 * Pass it to another workflow as `run(input, { parent })` to make that run part of this one.
 */
export abstract class StepContext {
  /** The workflow's name. */
  abstract readonly workflow: string;
  /** `Class.method`, as in events. */
  abstract readonly step: string;
  /** The id that events carry. */
  abstract readonly runId: string | number;
  /** From 1. In a fallback, the last attempt; in an undo, the undo's own. */
  abstract readonly attempt: number;
  /** Under `each`: the item's index. */
  abstract readonly index: number | undefined;
  /**
   * Stands for one effect of this step or item, in this run or job. It is the same in every attempt,
   * on any worker and in the undo. Once the effect has been undone, the next call gets a new key.
   */
  abstract readonly idempotencyKey: string;
  /** What a parameter of type `AbortSignal` would get. It costs nothing until it is read. */
  abstract readonly signal: AbortSignal;
}
