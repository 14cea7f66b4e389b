import { listOf, mapOf, WorkflowCache } from 'nestjs-typed-workflow';
import { deferred, until } from '../../../support/async.js';
import { Anything, cachedWorkflow } from '../../support/harness.js';

/** Longer than a test may take, so that nothing passes by running out. */
export const PATIENT = { ttl: 600_000, storeTimeout: 30_000 };
export const LEASE = { lease: 300_000 };
export const BY_ID = { tags: (id) => [`product ${id}`] };
export const LOG = 'typed-workflow/invalidations';

/** One replica of a workflow that gives `source.price` for any id. Replicas may share `source`. */
export function shop(
  store,
  options = {},
  { source = { price: 1 as unknown }, name = 'prices' } = {},
) {
  const { batch } = options as { batch?: boolean };
  let gate;
  async function load(ids) {
    const { price } = source;
    self.runs++;
    await gate?.promise;
    return batch ? new Map(ids.map((id) => [id, price])) : price;
  }
  const types = batch
    ? { input: listOf(Number), output: mapOf(Number, Anything) }
    : { input: Number, output: Anything };
  const { runner, events } = cachedWorkflow({ ...PATIENT, store, ...options }, load, {
    name,
    ...types,
  });
  const self = {
    runner,
    events,
    source,
    runs: 0,
    cache: new WorkflowCache([runner]),
    get: (ids: number | number[] = 1) => runner.run(ids),

    /** Starts a run that has read its price, and ends only at `finish()`. */
    async startSlowRun(id = 1) {
      const [before, own] = [self.runs, (gate = deferred())];
      const call = runner.run(id);
      await until(() => self.runs > before);
      gate = undefined;
      return { finish: () => (own.resolve(), call) };
    },

    /** Reads until the answer comes from the near cache. */
    untilNear: (id = 1) => until(() => self.get(id).then(() => events.at(-1).near)),
  };
  return self;
}
