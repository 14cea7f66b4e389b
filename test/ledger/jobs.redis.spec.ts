import { test } from '@jest/globals';
import { useRedis } from '../bullmq/support/harness.js';
import { jobs } from './support/draw.js';
import { playJob } from './support/play-job.js';
import { NO_TIME_LIMIT, search } from './support/search.js';

const redis = useRedis();

test.each([false, true])(
  'a key stands for one effect through all attempts of a job (checkpoints: %s)',
  (checkpoints) =>
    search(jobs({ checkpoints }), (scenario) => playJob(scenario, redis), {
      runs: 30,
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
