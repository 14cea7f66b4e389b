import { cachedWorkflow, AnyInput } from '../cache/support/harness.js';
import { slowStore } from '../cache/support/slow-store.js';

/** A class that only a codec can store. */
export class Box {
  readonly #content;
  constructor(content) {
    this.#content = content;
  }
  get content() {
    return this.#content;
  }
}

export const boxCodec = {
  type: Box,
  encode: (box) => box.content,
  decode: (content) => new Box(content),
};

export const MISS = 'a miss';

/** Makes replicas of one cached workflow, each with its own settings, on one store. */
export function replicas() {
  const store = slowStore();
  const replica = (compute, { classes = [], ...settings } = {}) =>
    cachedWorkflow({ ttl: 60_000, store: store.cache, classes }, compute, {
      input: AnyInput,
      ...settings,
    }).runner;
  return { store, replica };
}

/** Stores `value` from one replica, and gives what another then gets. */
export async function throughStore(value, writer = {}, reader = writer) {
  const { replica } = replicas();
  await replica(() => value, writer).run(1);
  return replica(() => MISS, reader).run(1);
}

/** Gives the number of the entry that each input has. */
export async function entriesOf(inputs, settings = {}) {
  let entries = 0;
  const runner = replicas().replica(() => entries++, settings);
  const numbers = [];
  for (const input of inputs) numbers.push(await runner.run(input));
  return numbers;
}
