import { expect, test } from '@jest/globals';
import { useRedis } from '../bullmq/support/harness.js';
import { jobs } from './support/draw.js';
import { playJob } from './support/play-job.js';
import { NO_TIME_LIMIT, search } from './support/search.js';
import { fate, graph, script, step } from './support/write.js';

const redis = useRedis();

test.each([false, true])(
  'a key stands for one effect through all attempts of a job (checkpoints: %s)',
  (checkpoints) =>
    search(jobs({ checkpoints }), (scenario) => playJob(scenario, redis), {
      runs: 80,
      mustSee: [
        'a success',
        'a failure',
        'a key that came again',
        'a key that was renewed',
        'a failed undo',
        'a retry by hand',
        'a cancellation',
      ],
    }),
  NO_TIME_LIMIT,
);

test('a sub-workflow goes by itemKey after an attempt that ended at a repeated undo', async () => {
  const inner = graph([step('keyed', { each: 'by itemKey' })], { list: 'changing' });
  const [works, lost] = [fate('none'), fate('answer lost')];
  const scenario = {
    graph: graph([
      step('keyed'),
      step('none', { takes: [0] }),
      step('none', { takes: [1], inner }),
    ]),
    script: script({
      do: [works, lost, works, works, lost],
      undo: [lost, lost],
      list: [['a'], ['b', 'a']],
    }),
    attempts: 4,
    pauses: [],
  };

  const { faults, endings } = await playJob(scenario, redis);

  expect([faults, endings[0].error]).toEqual([[], undefined]);
});

test('of two late successes with one key in one attempt, one is undone', async () => {
  const inner = graph([step('keyed')], { waitForSteps: 6 });
  const scenario = {
    // The first step keeps the attempt going until both calls of the inner step have answered.
    graph: graph([step('none'), step('none', { limit: 'timeout', attempts: 2, inner })]),
    script: script({ do: [fate('none', 400), fate('none', 150), fate('none', 150)] }),
    hasTimeouts: true,
    attempts: 1,
    pauses: [],
  };

  const { faults, ledger } = await playJob(scenario, redis);

  expect([faults, ledger.gateway.live]).toEqual([[], []]);
});
