import { describe, test } from '@jest/globals';
import { useRedis } from '../bullmq/support/harness.js';
import { jobs } from './support/draw.js';
import { playJob } from './support/play-job.js';
import { NO_TIME_LIMIT, search } from './support/search.js';
import { forkedWorkers } from './support/workers.js';

const redis = useRedis();

describe.each([false, true])('a key stands for one effect (checkpoints: %s)', (checkpoints) => {
  const scenarios = jobs({ checkpoints, hasKills: true });

  test(
    'though workers are cut off',
    () =>
      search(scenarios, (scenario) => playJob(scenario, redis), {
        runs: 60,
        mustSee: [
          'a success',
          'a failure',
          'a killed worker',
          'a failed undo',
          'an undo two sub-workflows down',
          'a retry by hand',
          'a cancellation',
        ],
      }),
    NO_TIME_LIMIT,
  );

  test(
    'though calls time out, and succeed during a later attempt',
    () =>
      search(jobs({ checkpoints, hasTimeouts: true }), (scenario) => playJob(scenario, redis), {
        runs: 30,
        mustSee: ['a success', 'a failure', 'a key that came again', 'a key that was renewed'],
      }),
    NO_TIME_LIMIT,
  );

  test(
    'though workers get SIGKILL',
    async () => {
      using workers = forkedWorkers();
      await search(scenarios, (scenario) => playJob(scenario, redis, { startWorker: workers }), {
        runs: 10,
        mustSee: ['a success', 'a failure', 'a killed worker'],
      });
    },
    NO_TIME_LIMIT,
  );
});
