// KILLS=long runs the long form, and KILLS_SEED draws other points.
import { setTimeout } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { startQueue, uniqueName, useRedis } from './support/harness.js';
import { paymentsWorkflow } from './support/payments-workflow.js';
import { forkWorker } from './support/processes.js';
import { Script } from './support/shop.js';

const redis = useRedis();

const [JOBS, KILLS] = process.env.KILLS === 'long' ? [200, 40] : [40, 4];
const SEED = Number(process.env.KILLS_SEED ?? 13);
const WORKERS = 3;
/** Three holds, a charge, a label and a parcel. */
const FEWEST_CALLS = JOBS * 6;

const draw = <T>(from: fc.Arbitrary<T>, numRuns: number) =>
  fc.sample(from, { seed: SEED, numRuns, unbiased: true });

interface Call {
  job: number;
  method: string;
  step: string;
  index?: number;
  key: string;
  result?: string;
  graph: number;
}

/** A service that honours idempotency keys. */
class Ledger {
  readonly effects = new Map<string, { job: number; what: string; isUndone: boolean }>();
  readonly faults: string[] = [];

  apply({ job, method, index, key, result }: Call): void {
    const effect = this.effects.get(key);
    if (method === 'undo') {
      if (effect?.job === job && result === key) effect.isUndone = true;
      else this.faults.push(`job ${job} undid what it had not done`);
    } else if (effect?.isUndone) this.faults.push(`job ${job} was given an undone ${method}`);
    else if (!effect) this.effects.set(key, { job, what: method + (index ?? ''), isUndone: false });
  }

  of(job: number, isUndone: boolean): string[] {
    const own = [...this.effects.values()].filter((each) => each.job === job);
    return own.flatMap((each) => (each.isUndone === isUndone ? [each.what] : [])).sort();
  }
}

test(
  `${JOBS} jobs survive ${KILLS} killed workers and a change of graph`,
  async () => {
    const options = { name: uniqueName(), connection: redis.connection };
    const worker = {
      concurrency: 4,
      lockDuration: 3_000,
      stalledInterval: 250,
      maxStalledCount: 99,
    };
    const fates = draw(fc.constantFrom('ships', 'ships', 'down once', 'for good'), JOBS);
    const moments = draw(fc.constantFrom('before', 'after', 0, 1, 3), KILLS);
    const offsets = draw(fc.nat(Math.floor(FEWEST_CALLS / KILLS) - 1), KILLS);
    const killAt = offsets.map((offset, i) => Math.floor((i * FEWEST_CALLS) / KILLS) + offset);

    const ledger = new Ledger();
    const everSaved = new Set<string>();
    const graphsOf = fates.map(() => new Set<number>());
    const wasDown = new Set<number>();
    let [calls, kills] = [0, 0];
    let replacing: Promise<unknown> | undefined;

    async function noteSaved(job: number) {
      const fields = await redis.client.hkeys(`bull:${options.name}:id-${job}`);
      for (const field of fields) everSaved.add(`${job} ${field}`);
    }

    function serve(call: Call) {
      const { job, method } = call;
      if (method === 'ship' && fates[job] === 'for good') throw new Error('for good');
      if (method === 'ship' && fates[job] === 'down once' && !wasDown.has(job)) {
        wasDown.add(job);
        throw new Error('down');
      }
      if (method !== 'label' && method !== 'audit') ledger.apply(call);
    }

    async function startWorker(graph: number) {
      const script = new Script();
      const settings = { ...options, worker, checkpoints: { acrossChanges: true }, graph };
      const forking = forkWorker(settings, script, 'payments-worker.js');
      let isDying = false;
      const kill = async (delay: number) => {
        if (delay > 0) await setTimeout(delay);
        await (await forking).kill();
        await Promise.all(fates.map((_, job) => noteSaved(job)));
        await startWorker(kills >= KILLS / 2 ? 2 : 1);
        replacing = undefined;
      };
      script.play = async (text) => {
        const call: Call = JSON.parse(text);
        const { job, method, step, index } = call;
        await noteSaved(job);
        const field = index === undefined ? `tw:step:${step}` : `tw:item:${index}:${step}`;
        const mayRunAgain = ['undo', 'label', 'audit'].includes(method);
        if (!mayRunAgain && everSaved.has(`${job} ${field}`))
          ledger.faults.push(`${job} ${field} ran again`);
        graphsOf[job]!.add(call.graph);
        // The others wait for a dead worker's successor, or they would leave it no job.
        while (replacing && !isDying) await replacing;
        if (isDying || ++calls <= (killAt[kills] ?? Infinity)) return serve(call);

        const moment = moments[kills++]!;
        isDying = true;
        replacing = kill(typeof moment === 'number' ? moment : 0);
        if (moment !== 'before') serve(call);
        if (typeof moment !== 'number') await replacing;
      };
      await forking;
    }

    const { Flow, Steps } = paymentsWorkflow(1);
    const { queue } = await startQueue(Flow, [Steps, { provide: 'script', useValue: {} }], options);
    await Promise.all(Array.from({ length: WORKERS }, () => startWorker(1)));
    const ids = await Promise.all(
      fates.map((_, job) => queue.enqueue(job, { id: `${job}`, attempts: 2 })),
    );
    const outcomes = await Promise.all(
      ids.map((id) => queue.result(id).catch((error) => error.message)),
    );
    await replacing;

    const HELD_AND_PAID = ['charge', 'hold0', 'hold1', 'hold2'];
    expect(ledger.faults).toEqual([]);
    expect(
      outcomes.map((outcome, job) => ({
        outcome: Array.isArray(outcome) ? ledger.effects.get(outcome[0]) : outcome,
        standing: ledger.of(job, false),
        undone: ledger.of(job, true),
      })),
    ).toEqual(
      fates.map((fate, job) =>
        fate === 'for good'
          ? { outcome: 'for good', standing: [], undone: HELD_AND_PAID }
          : {
              outcome: { job, what: 'charge', isUndone: false },
              standing: [...HELD_AND_PAID, 'ship'],
              undone: [],
            },
      ),
    );
    expect(kills).toBe(KILLS);
    expect(graphsOf.filter((graphs) => graphs.has(2))).not.toEqual([]);
  },
  60_000 + KILLS * 15_000,
);
