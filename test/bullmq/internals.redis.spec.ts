// What lib/bullmq/bullmq-internals.ts relies on. A failure here means that BullMQ has moved it.
import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { Job, Queue, QueueEvents, Worker } from 'bullmq';
import {
  connectionsOf,
  forbidFailing,
  forbidReconnecting,
  stopRenewingLocks,
  takeStallMark,
  watchTakenJobs,
} from '../../lib/bullmq/bullmq-internals.js';
import { deferred, until } from '../support/async.js';
import { Out, placeOn } from './support/flow.js';
import { errorOf, uniqueName, useRedis, withBullMQ } from './support/harness.js';

const redis = useRedis();
const opened: { close(force?: boolean): Promise<void> }[] = [];
afterEach(async () => {
  jest.restoreAllMocks();
  await Promise.allSettled(opened.splice(0).map((each) => each.close(true)));
});

/** A bare worker, and a job for it that is added when `add` is called. */
function bareWorker(process = async (_job: Job): Promise<unknown> => 'done', options = {}) {
  const place = { name: uniqueName(), connection: redis.connection };
  const worker = new Worker(place.name, process, { ...options, connection: place.connection });
  opened.push(worker.on('error', () => {}));
  const key = `bull:${place.name}:job`;
  const add = () => withBullMQ(place, (queue) => queue.add('job', {}, { jobId: 'job' }));
  return { place, worker, key, add };
}

describe('BullMQ', () => {
  test.each([
    ['Queue', (name, options) => new Queue(name, options), 1],
    ['QueueEvents', (name, options) => new QueueEvents(name, { ...options, autorun: false }), 1],
    ['Worker', (name, options) => new Worker(name, null, options), 2],
  ])('has connections on a %s, which close by force', async (_, open, count) => {
    const owner = open(uniqueName(), { connection: redis.connection });
    const { main, blocking, isClosing, forceClose } = connectionsOf(owner);
    const clients = await Promise.all([main, blocking].flatMap((each) => each?.client ?? []));
    expect(clients.map(({ status }) => status)).toEqual(Array(count).fill('ready'));
    expect(isClosing()).toBe(false);

    await forceClose();

    expect(isClosing()).toBe(true);
    expect(clients.map(({ status }) => status)).toEqual(Array(count).fill('end'));
  });

  test("reconnects through the client's connect()", async () => {
    const { worker } = bareWorker(undefined, { autorun: false });
    const blocking = connectionsOf(worker).blocking!;
    forbidReconnecting(await blocking.client);
    await blocking.disconnect();

    await expect(blocking.reconnect()).rejects.toThrow('Connection is closed');
  });

  test('shows the whole hash of a job that a worker takes', async () => {
    const { worker, key, add } = bareWorker(undefined, { autorun: false });
    const taken: unknown[] = [];
    watchTakenJobs(worker, (id, hash) => taken.push([id, hash]));
    await add();
    await redis.client.hset(key, 'tw:unknown', 'to BullMQ');

    await worker.getNextJob('token', { block: false });

    expect(taken).toEqual([['job', expect.arrayContaining(['tw:unknown', 'to BullMQ'])]]);
  });

  test('renews locks with a timer that can be stopped', async () => {
    const [started, end] = [deferred(), deferred()];
    const process = () => (started.resolve(), end.promise);
    const { worker, key, add } = bareWorker(process, { lockDuration: 500 });
    await add();
    await started.promise;

    expect(await stopRenewingLocks(worker)).toBe(true);

    await until(async () => !(await redis.client.exists(`${key}:lock`)));
    end.resolve();
  });

  test('marks a job that stalls too often, and runs it if the mark is taken', async () => {
    const marks: boolean[] = [];
    const loseLock = async () => marks.length === 1 && redis.client.del(`${key}:lock`);
    const { worker, key, add } = bareWorker(loseLock, { maxStalledCount: 0, stalledInterval: 50 });
    worker.on('active', (job) => marks.push(takeStallMark(job)));

    await add();

    await until(() => redis.client.hexists(key, 'finishedOn'));
    expect(marks).toEqual([false, true]);
    expect(await redis.client.hget(key, 'failedReason')).toBeNull();
  });

  test("fails a job whose completion was refused through the job's moveToFailed()", async () => {
    jest.spyOn(Job.prototype, 'moveToCompleted').mockRejectedValueOnce(new Error('refused'));
    const { worker, key, add } = bareWorker(async (job) => forbidFailing(job));
    const errors: Error[] = [];
    worker.on('error', (error) => errors.push(error));

    await add();

    await until(() => errors.length > 0);
    await worker.close();
    expect(await redis.client.hmget(key, 'finishedOn', 'failedReason')).toEqual([null, null]);
  });
});

describe('with a BullMQ that has moved', () => {
  const steps = { work: { returns: Out, run: () => 'done' } };

  test('its connections, the app does not start, and says why', async () => {
    jest.spyOn(Queue.prototype, 'getBackend').mockReturnValue({} as never);

    expect(await errorOf(placeOn(redis).start(steps, { output: Out }))).toMatchObject({
      code: 'QUEUE_UNAVAILABLE',
      message: expect.stringContaining('cannot find its connection to Redis'),
    });
  });

  test('the mark of a stall, a job that it fails by itself is logged', async () => {
    jest.spyOn(Worker.prototype, 'getUnrecoverableErrorMessage').mockReturnValue('stalled');
    const { run, logs } = await placeOn(redis).start(steps, { output: Out });

    await errorOf(run());

    await until(() => logs.some(({ message }) => message.includes('before it could be undone')));
  });
});
