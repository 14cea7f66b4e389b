import { types } from 'node:util';
import type { AmbientContext } from '../../model/context.js';
import { WorkflowError } from '../../model/errors.js';
import type { Keys } from '../keys.js';
import type { Reporter } from '../reporter.js';
import type { Retained, Retention } from '../retention.js';
import type { Tags } from '../stores/store.js';
import { kindOf } from '../tags.js';
import type { Inputs } from './inputs.js';
import type { Load, LoadInput } from './load.js';
import { asPartOf } from './load-context.js';

/** Starts a run of the workflow whose results are cached. */
export type RunWorkflow = (input: unknown, load: Load) => Promise<unknown>;

/** What a run made of one key. */
export interface Outcome extends Retained {
  /** The input object was changed after its key was made, so only its own caller gets the value. */
  readonly isInputChanged: boolean;
  /** In place of a value: what its run threw, or why it did not run at all. */
  readonly failure?: { readonly error: unknown };
}

export interface ComputeParts {
  readonly run: RunWorkflow;
  readonly isBatch: boolean;
  readonly context: AmbientContext | undefined;
  readonly keys: Keys;
  readonly inputs: Inputs;
  readonly retention: Retention;
  readonly reporter: Reporter;
}

/** Each entry of a batch gets all the tags that rose in its run. This bounds entries times tags. */
const MOST_RISEN_TAGS_IN_A_RUN = 200_000;
const NO_RESULT = { value: undefined, ttl: 0, tags: undefined, isSingleUse: false };

/** Makes one run for some keys of a load, in that load's context. */
export class Compute {
  constructor(private readonly parts: ComputeParts) {}

  /** In the order of `group`. */
  outcomesOf(load: Load, group: readonly LoadInput[]): Promise<Outcome[]> {
    const { context, keys } = this.parts;
    if (!context) return this.run(load, group);
    // A `restore` that waits in a limiter or a pool calls back in another load's async context.
    const run = () => asPartOf(load, () => this.run(load, group));
    return context.restore(keys.copy(load.context?.value), run);
  }

  /**
   * A failure gets tags too, since it can be out of date like a result: "not found" is wrong once
   * the row has been made.
   */
  failureOf(load: Load, error: unknown): Outcome {
    const tags = this.parts.retention.hasTags ? 'unknown' : load.risenTags.tags;
    return { ...NO_RESULT, tags, isInputChanged: false, failure: { error } };
  }

  /** A batch's values in the order of `group`, and `undefined` for each that it leaves out. */
  valuesIn(output: unknown, group: readonly LoadInput[]): unknown[] {
    const { keys, reporter } = this.parts;
    if (!types.isMap(output)) {
      throw new WorkflowError(
        'INVALID_RESULT',
        `The output of workflow "${reporter.workflow}" is not a Map, which "cache.batch" needs.`,
      );
    }
    // Keys are matched by identity first, since a step may have changed an object, and so its text.
    const items = new Set(group.map(({ given }) => given));
    const texts = new Set(group.map(({ text }) => text));
    const scope = group[0]?.callerScope;
    const byText = new Map<string, unknown>();
    for (const [item, value] of output) {
      if (items.has(item)) continue;
      const text = scope ? scope.runInAsyncScope(() => keys.textOf(item)) : keys.textOf(item);
      if (texts.has(text)) byText.set(text, value);
      else this.reportUnmatched(item, group[0]?.given);
    }
    return group.map(({ given, text }) =>
      output.has(given) ? output.get(given) : byText.get(text),
    );
  }

  private run(load: Load, group: readonly LoadInput[]): Promise<Outcome[]> {
    const changed = group.filter((one) => this.parts.inputs.textOf(one) !== one.text);
    return changed.length > 0
      ? this.runWithChanged(load, group, new Set(changed))
      : this.runAccepted(load, group);
  }

  /** Some inputs have been changed since their callers passed them, and may be refused for it. */
  private async runWithChanged(load: Load, group: readonly LoadInput[], changed: Set<LoadInput>) {
    const outcomes = new Map<LoadInput, Outcome>();
    for (const one of changed) {
      const error = this.parts.inputs.refusalOf(one);
      if (error) outcomes.set(one, { ...NO_RESULT, isInputChanged: true, failure: { error } });
    }
    const accepted = group.filter((one) => !outcomes.has(one));
    if (accepted.length > 0) {
      const results = await this.runAccepted(load, accepted, changed);
      accepted.forEach((one, index) => outcomes.set(one, results[index]!));
    }
    return group.map((one) => outcomes.get(one)!);
  }

  private async runAccepted(load: Load, group: readonly LoadInput[], changed?: Set<LoadInput>) {
    const { run, isBatch, inputs, retention } = this.parts;
    // `restore` may have taken its time, and no step may start after an abort.
    load.cancellation.throwIfAborted();
    const input = isBatch ? group.map(({ given }) => given) : group[0]!.given;
    const running = run(input, load);
    // No caller has had a turn since the inputs were checked. So any change so far was made by the
    // steps themselves, and only later ones count.
    const texts = group.map((one) => inputs.textOf(one));
    const output = await running;
    load.cancellation.throwIfAborted();

    const values = isBatch ? this.valuesIn(output, group) : [output];
    const risen = risenTagsOf(load, group.length);
    return group.map((one, index): Outcome => {
      const { value, ttl, tags, isSingleUse, isKeyError } = retention.of(
        one.given,
        values[index],
        risen,
      );
      const earlier = texts[index];
      const isSame = earlier !== undefined && inputs.textOf(one) === earlier;
      if (!isSame) inputs.changedDuringRun(one, earlier ?? one.text);
      const isInputChanged = !isSame || changed?.has(one) === true;
      return {
        value,
        ttl: isInputChanged ? 0 : ttl,
        tags,
        isSingleUse,
        isKeyError,
        isInputChanged,
      };
    });
  }

  private reportUnmatched(found: unknown, asked: unknown): void {
    this.parts.reporter.warnOnce(
      'unmatched key',
      `gave a batch result with a key that was not asked for, and ignores it. That key is ` +
        `${kindOf(found)}, and the first one asked for is ${kindOf(asked)}. A key that the result ` +
        'lacks is cached as absent, so use the very items of the input as keys: "1" is not 1.',
    );
  }
}

function risenTagsOf(load: Load, entries: number): Tags | undefined {
  const { tags } = load.risenTags;
  const isTooMany = Array.isArray(tags) && tags.length * entries > MOST_RISEN_TAGS_IN_A_RUN;
  return isTooMany ? 'unknown' : tags;
}
