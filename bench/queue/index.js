// Jobs a second through BullMQ: a bare worker, and this library without and with checkpoints.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { setTimeout } from 'node:timers/promises';
import { Queue } from 'bullmq';
import { median } from '../support/isolate.js';
import { startRedis } from './redis.js';
import { CONTESTANTS, expected } from './work.js';

const WORKER_COUNTS = [1, 2, 4];
const LONGEST_WAIT = 60_000;

/** Gives `{ workers, bare, ours, oursWithCheckpoints }` for each number of worker processes. */
export async function benchQueue({ quick = false } = {}) {
  const [jobsPerWorker, rounds] = quick ? [40, 1] : [1_000, 3];
  const { connection, stop } = await startRedis();
  const pool = Array.from({ length: Math.max(...WORKER_COUNTS) }, () =>
    fork(new URL('worker.js', import.meta.url), { execArgv: [] }),
  );
  let queues = 0;
  const measure = (contestant, workers) => {
    const place = { name: `bench-${++queues}`, connection };
    return jobsPerSecond(contestant, place, pool.slice(0, workers), workers * jobsPerWorker);
  };

  try {
    await Promise.all(pool.map(answerOf));
    const names = Object.keys(CONTESTANTS);
    if (!quick) for (const name of names) await measure(name, pool.length); // to warm up
    const rows = [];
    for (const workers of WORKER_COUNTS) {
      // In turns, so that a busy moment of the machine does not fall on one contestant alone.
      const rates = names.map(() => []);
      for (let round = 0; round < rounds; round++) {
        for (const [i, name] of names.entries()) rates[i].push(await measure(name, workers));
      }
      const medians = names.map((name, i) => [name, Math.round(median(rates[i]))]);
      rows.push({ workers, ...Object.fromEntries(medians) });
    }
    return rows;
  } finally {
    for (const child of pool) child.kill('SIGKILL');
    stop();
  }
}

/** Fills a paused queue, times the workers as they empty it, and then checks every result. */
async function jobsPerSecond(contestant, place, workers, jobs) {
  const queue = new Queue(place.name, { connection: place.connection });
  const producer = await CONTESTANTS[contestant].startProducer(place);
  const tell = (message) =>
    Promise.all(workers.map((child) => (child.send(message), answerOf(child))));
  try {
    await queue.pause();
    const orders = Array.from({ length: jobs }, (_, order) => order);
    const ids = await Promise.all(orders.map(producer.enqueue));
    await tell({ contestant, place });
    await until(async () => (await queue.getWorkersCount()) === workers.length);

    const startedAt = Date.now();
    await queue.resume();
    await until(async () => (await queue.getJobCountByTypes('completed', 'failed')) === jobs);
    const [last] = await queue.getCompleted(0, 0);

    await tell({});
    assert.deepEqual(await Promise.all(ids.map(producer.result)), orders.map(expected));
    await queue.obliterate();
    return (jobs * 1_000) / (last.finishedOn - startedAt);
  } finally {
    await Promise.all([producer.close(), queue.close()]);
  }
}

function answerOf(child) {
  return new Promise((resolve, reject) => {
    const died = () => reject(new Error('A worker process of the benchmark has died.'));
    child.once('exit', died);
    child.once('message', () => resolve(child.off('exit', died)));
  });
}

async function until(isTrue) {
  const deadline = Date.now() + LONGEST_WAIT;
  while (!(await isTrue())) {
    assert.ok(Date.now() < deadline, `This never came true: ${isTrue}`);
    await setTimeout(20);
  }
}
