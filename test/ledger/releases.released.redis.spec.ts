// One job, begun by a worker of one release and taken up by a worker of the other.
import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { HOUR, raise } from '../bullmq/support/flow.js';
import { useRedis, withBullMQ } from '../bullmq/support/harness.js';
import { calling, nestedOn } from '../bullmq/support/nested.js';
import { until } from '../support/async.js';
import { jobs } from './support/draw.js';
import { Gateway } from './support/gateway.js';
import { released, TODAY } from './support/libraries.js';
import { playJob } from './support/play-job.js';

const redis = useRedis();

const RELEASES = { old: await released('a099061'), new: TODAY };

type Trouble = 'charge unanswered' | 'shipping fails' | 'refund unanswered';

/**
 * A job that charges ann and then bob, in its own steps or two sub-workflows down, and then ships.
 * Only the calls for bob go unanswered.
 */
function billingJob({ checkpoints, isNested, hasItemKey = false, hasRefund = true, attempts = 9 }) {
  const place = nestedOn(redis, { checkpoints });
  const gateway = new Gateway();

  const flowsOf = (release: string, troubles: Trouble[], calls: string[]) => (tw, runners) => {
    function answer(call: string, name: string, trouble: Trouble) {
      calls.push(`${call} ${name}`);
      if (name === 'bob' && troubles.includes(trouble)) raise();
    }
    const billing = {
      invoices: { run: () => ['ann', 'bob'] },
      pay: {
        params: [tw.each('invoices'), tw.StepContext],
        concurrency: 1,
        // The old release has no such option, so its app goes without.
        ...(hasItemKey && release === 'new' && { itemKey: (name) => name }),
        ...(hasRefund && { compensate: 'refund', idempotent: true }),
        run(name, { idempotencyKey }) {
          const { id } = gateway.make(name, idempotencyKey);
          answer('charge', name, 'charge unanswered');
          return id;
        },
      },
      refund(id, name) {
        gateway.undo(id);
        answer('refund', name, 'refund unanswered');
      },
    };
    const ship = { after: ['pay'], run: () => answer('ship to', 'bob', 'shipping fails') };
    if (!isNested) return { job: { ...billing, ship } };
    const middle = { pay: calling(tw, runners, 'billing') };
    return { job: { pay: calling(tw, runners, 'middle'), ship }, middle, billing };
  };

  /** Makes one attempt, on a worker of its own. A job that has failed is retried by hand. */
  async function attemptOn(release: keyof typeof RELEASES, ...troubles: Trouble[]) {
    await withBullMQ(place, (queue) => queue.promoteJobs().then(() => queue.retryJobs()));
    const calls: string[] = [];
    const flows = flowsOf(release, troubles, calls);
    const { app, queue, enqueue } = await place.start(flows, { tw: RELEASES[release] });
    await enqueue({ attempts, backoff: HOUR });
    const { state, error } = await until(async () => {
      const status = await queue.status('job');
      return status.state !== 'waiting' && status.state !== 'active' && status;
    });
    await app.close();
    return { outcome: error?.code ?? state, calls };
  }

  /** Completes the job, and checks that ann and bob have then paid once each. */
  async function completeOn(release: keyof typeof RELEASES) {
    const { outcome, calls } = await attemptOn(release);
    const paid = gateway.live.map(({ thing }) => thing).sort();
    expect({ outcome, paid }).toEqual({ outcome: 'completed', paid: ['ann', 'bob'] });
    return calls;
  }

  /** Checks that the old release calls nothing, and leaves the job's records as they are. */
  async function expectRefusal() {
    const before = await place.fields();
    expect(await attemptOn('old')).toEqual({ outcome: 'UNREADABLE_JOB', calls: [] });
    expect(await place.fields()).toEqual(before);
  }

  return { attemptOn, completeOn, expectRefusal };
}

describe.each([
  { checkpoints: false, isNested: false },
  { checkpoints: false, isNested: true },
  { checkpoints: true, isNested: false },
  { checkpoints: true, isNested: true },
])('checkpoints: $checkpoints, in sub-workflows: $isNested', (shape) => {
  test.each([
    ['new', 'old', false],
    ['old', 'new', false],
    ['old', 'new', true],
  ] as const)(
    'the keys that the %s release has used are kept by the %s one (itemKey added: %s)',
    async (first, second, hasItemKey) => {
      const job = billingJob({ ...shape, hasItemKey, hasRefund: false });
      await job.attemptOn(first, 'charge unanswered');

      expect(await job.completeOn(second)).toContain('charge bob');
    },
  );

  test('the old release refuses a job that goes by itemKey', async () => {
    const job = billingJob({ ...shape, hasItemKey: true, hasRefund: false });
    await job.attemptOn('new', 'charge unanswered');

    await job.expectRefusal();

    await job.completeOn('new');
  });

  test('the old release refuses a job whose refund may have worked', async () => {
    const job = billingJob({ ...shape, attempts: 1 });
    await job.attemptOn('new', 'shipping fails', 'refund unanswered');

    await job.expectRefusal();

    expect((await job.completeOn('new'))[0]).toBe('refund bob');
  });
});

describe.each([false, true])('checkpoints: %s', (checkpoints) => {
  test.each([
    ['old', 'new'],
    ['new', 'old'],
  ] as const)(
    'of what the %s release did, the %s one pays anew for just what was refunded',
    async (first, second) => {
      const job = billingJob({ checkpoints, isNested: false, attempts: 1 });
      const { calls } = await job.attemptOn(first, 'charge unanswered');
      expect(calls).toEqual(['charge ann', 'charge bob', 'refund ann']);

      await job.completeOn(second);
    },
  );

  test('the old release goes on after an attempt with undos that was not the last', async () => {
    const job = billingJob({ checkpoints, isNested: false });
    await job.attemptOn('new', 'shipping fails');

    await job.completeOn('old');
  });

  test("the old release refuses a job that holds a sub-workflow's undo or renewed key", async () => {
    const job = billingJob({ checkpoints, isNested: true });
    await job.attemptOn('new', 'shipping fails');

    await job.expectRefusal();

    await job.completeOn('new');
  });
});

test('the judge of the ledger finds the faults that the old release is known to have', async () => {
  const drawn = fc.sample(jobs({ checkpoints: false }), { seed: 1, numRuns: 15, unbiased: true });
  const faults = [];
  for (const scenario of drawn) {
    const withoutItemKeys = JSON.parse(
      JSON.stringify(scenario).replaceAll('by itemKey', 'by position'),
    );
    faults.push(...(await playJob(withoutItemKeys, redis, { library: RELEASES.old })).faults);
  }

  expect(faults.join('\n')).toContain('sent a key whose undo had been called');
  expect(faults.join('\n')).toContain('had 2 live effects at once');
});
