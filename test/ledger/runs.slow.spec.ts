// The ledger tests draw nested workflows and the troubles of their calls (support/draw.ts), play them
// against a gateway that honours idempotency keys (support/play-*.ts), and judge its effects
// (support/judge.ts). This one plays runs. Those beside it play jobs.
import { describe, expect, test } from '@jest/globals';
import * as library from 'nestjs-typed-workflow';
import { useFakeClock } from '../run/kit.js';
import { runs } from './support/draw.js';
import { playRun } from './support/play-run.js';
import { NO_TIME_LIMIT, search } from './support/search.js';
import { fate, graph, script, step } from './support/write.js';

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

describe("an undo that a calling step's retry repeats", () => {
  test('has its component, though the run that made it ends meanwhile', async () => {
    const inner = graph([step('none'), step('keyed', { each: 'by itemKey' })], {
      list: ['a', 'b'],
      isPerRun: true,
    });
    const scenario = {
      graph: graph([step('none', { limit: 'timeout', attempts: 2, inner })]),
      script: script({
        do: [fate('refused')],
        undo: [fate('answer lost'), fate('none', 15), fate('none', 15)],
      }),
    };

    expect((await playRun(scenario, library)).faults).toEqual([]);
  });

  test('is waited for, though a policy gives up on its step', async () => {
    const inner = graph([step('keyed', { limit: 'policy' })]);
    const scenario = {
      graph: graph([step('none', { attempts: 2, inner })], { waitForSteps: true }),
      script: script({ do: [fate('none', 15)], undo: [fate('answer lost'), fate('none', 45)] }),
    };

    expect((await playRun(scenario, library)).faults).toEqual([]);
  });
});
