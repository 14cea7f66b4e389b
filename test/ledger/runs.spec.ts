// The ledger tests draw nested workflows and the troubles of their calls (support/draw.ts), play them
// against a gateway that honours idempotency keys (support/play-*.ts), and judge its effects
// (support/judge.ts). This one plays runs. Those beside it play jobs.
import { test } from '@jest/globals';
import * as library from 'nestjs-typed-workflow';
import { useFakeClock } from '../run/kit.js';
import { runs } from './support/draw.js';
import { playRun } from './support/play-run.js';
import { NO_TIME_LIMIT, search } from './support/search.js';

useFakeClock();

test(
  'after a run succeeds just the effects that it used are live, and after it fails none is',
  () =>
    search(runs(), (scenario) => playRun(scenario, library), {
      runs: 500,
      mustSee: [
        'a success',
        'a failure',
        'an undo before a success',
        'an undo two sub-workflows down',
        'a failed undo',
        'a key that came again',
        'a key that was renewed',
      ],
    }),
  NO_TIME_LIMIT,
);
