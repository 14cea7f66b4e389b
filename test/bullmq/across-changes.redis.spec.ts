import { describe, expect, test } from '@jest/globals';
import { each, listOf, optional } from 'nestjs-typed-workflow';
import { A, B, C, HOUR, In, Out, placeOn, raise } from './support/flow.js';
import { errorOf, useRedis } from './support/harness.js';

const redis = useRedis();

const price = { params: [In], returns: A };
const charge = { params: [A], returns: B, compensate: 'undo' };
const label = { params: [In], returns: C };
const ship = { params: [B, C], returns: Out };
const BEFORE = { price, charge, label, ship };

/** A job whose last step has failed once on `before`, and that waits for its next worker. */
async function halfDone(before: object = BEFORE, earlier: unknown = true) {
  const place = placeOn(redis);
  const calls: string[] = [];
  const deploy = (
    graph,
    { isDown = false, checkpoints = { acrossChanges: true } as unknown } = {},
  ) => {
    const steps = Object.entries(graph).map(([name, step]) => {
      const run = (...args) => {
        if (isDown && name === 'ship') raise();
        calls.push(name);
        return step.run ? step.run(...args) : `${name}(${args})`;
      };
      return [name, { ...step, run }];
    });
    const undo = (result) => calls.push(`undo ${result}`);
    return place.start(
      { ...Object.fromEntries(steps), undo },
      { input: In, output: Out, checkpoints },
    );
  };
  const failOnceOn = async (graph, checkpoints: unknown = { acrossChanges: true }, attempt = 2) => {
    const { queue, app, reaches } = await deploy(graph, { isDown: true, checkpoints });
    if (attempt === 1) await queue.enqueue('in', { id: 'job', attempts: 3, backoff: HOUR });
    await reaches('job', 'delayed');
    await app.close();
    await place.promote();
  };
  await failOnceOn(before, earlier, 1);
  calls.length = 0;
  return { place, calls, deploy, failOnceOn };
}

describe('a job goes on when', () => {
  test.each([
    ['a step is added', { ...BEFORE, audit: { params: [B] } }, ['audit', 'ship']],
    [
      'a step is added after a saved one',
      { ...BEFORE, audit: { after: ['charge'] } },
      ['audit', 'ship'],
    ],
    [
      'a step takes a saved one by name',
      { ...BEFORE, audit: { params: ['charge'] } },
      ['audit', 'ship'],
    ],
    ['a saved step is removed', { price, charge, ship: { ...ship, params: [B] } }, ['ship']],
    ['a saved step is renamed', { price, charge, print: label, ship }, ['print', 'ship']],
    [
      'a saved step has other sources',
      { ...BEFORE, label: { ...label, params: [A] } },
      ['label', 'ship'],
    ],
    [
      'a saved step has other results',
      { ...BEFORE, label: { ...label, returns: optional(C) } },
      ['label', 'ship'],
    ],
    [
      'a saved step gains a constraint',
      { ...BEFORE, label: { ...label, constraint: [A] } },
      ['label', 'ship'],
    ],
    ['an undo is removed', { ...BEFORE, charge: { ...charge, compensate: undefined } }, ['ship']],
  ])('%s', async (_, after, expected) => {
    const { deploy, calls } = await halfDone();

    const { queue } = await deploy(after);

    expect(await queue.result('job')).toContain('ship(charge(price(in))');
    expect(calls.sort()).toEqual(expected);
  });

  test('a step must run again, and so must all that took its result', async () => {
    const before = { ...BEFORE, charge: { ...charge, compensate: undefined } };
    const { deploy, calls } = await halfDone(before);

    const { queue } = await deploy({ ...before, price: { params: [In, C], returns: A } });

    expect(await queue.result('job')).toBe('ship(charge(price(in,label(in))),label(in))');
    expect(calls).toEqual(['price', 'charge', 'ship']);
  });

  test('a step that was skipped can now run, and what took its none runs again', async () => {
    const before = {
      price: { ...price, returns: optional(A), run: () => undefined },
      charge: { params: [A], returns: B },
      label: { params: [optional(B)], returns: C, run: (paid) => `${paid.hasValue}` },
      ship: { params: [C], returns: Out },
    };
    const { deploy, calls } = await halfDone(before);

    const { queue } = await deploy({ ...before, charge: { params: [optional(A)], returns: B } });

    expect(await queue.result('job')).toBe('ship(true)');
    expect(calls).toEqual(['charge', 'label', 'ship']);
  });

  test('only some items of a list are saved', async () => {
    let isDown = true;
    const before = {
      price: { ...price, returns: listOf(A), run: () => [1, 2, 3] },
      charge: {
        ...charge,
        params: [each(A)],
        concurrency: 1,
        run: (item) => (item === 3 && isDown ? raise() : item),
      },
      ship: { params: [listOf(B)], returns: Out },
    };
    const { deploy, calls } = await halfDone(before);
    isDown = false;

    const { queue } = await deploy({ ...before, audit: { params: [In] } });

    expect(await queue.result('job')).toBe('ship(1,2,3)');
    expect(calls.sort()).toEqual(['audit', 'charge', 'ship']);
  });

  test('it moves to the new graph and back', async () => {
    const { deploy, calls, failOnceOn } = await halfDone();
    await failOnceOn({ price, charge, print: label, ship });

    const { queue } = await deploy(BEFORE);

    expect(await queue.result('job')).toBe('ship(charge(price(in)),label(in))');
    expect(calls).toEqual(['print', 'label', 'ship']);
  });
});

describe('a kept step is undone', () => {
  test('on the new graph', async () => {
    const { deploy, calls, failOnceOn } = await halfDone();
    const after = { audit: { params: [In] }, ...BEFORE };
    await failOnceOn(after);

    await errorOf((await deploy(after, { isDown: true })).queue.result('job'));

    expect(calls).toEqual(['audit', 'undo charge(price(in))']);
  });

  test.each([
    ['by an undo that it has gained', {}, ['undo charge(price(in))']],
    ['unless its result may be that of a fallback', { fallback: () => 'free' }, []],
  ])('%s', async (_, options, expected) => {
    const before = { ...BEFORE, charge: { ...charge, compensate: undefined, ...options } };
    const { deploy, calls, failOnceOn } = await halfDone(before);
    await failOnceOn(BEFORE);

    await errorOf((await deploy(BEFORE, { isDown: true })).queue.result('job'));

    expect(calls).toEqual(expected);
  });
});

describe('a job fails with GRAPH_CHANGED, and loses nothing, when a saved step with an undo', () => {
  test.each([
    ['is renamed', { price, pay: charge, label, ship }],
    ['has other sources', { ...BEFORE, charge: { ...charge, params: [A, C] } }],
    ['took the result of a step that has changed', { cost: price, charge, label, ship }],
  ])('%s', async (_, after) => {
    const { place, deploy, calls } = await halfDone();
    const ours = async () =>
      Object.entries(await redis.client.hgetall(place.keyOf('job')))
        .filter(([name]) => name.startsWith('tw:'))
        .sort();
    const saved = await ours();
    const changed = await deploy(after);

    const error = await errorOf(changed.queue.result('job'));

    expect(error).toMatchObject({
      code: 'GRAPH_CHANGED',
      message: expect.stringContaining('undo Steps.charge'),
    });
    expect(await ours()).toEqual(saved);
    await changed.app.close();
    await place.retryByHand();
    await (await deploy(BEFORE)).queue.result('job');
    expect(calls).toEqual(['ship']);
  });
});

test('an empty object turns on checkpoints, and not their use across changes', async () => {
  const { deploy } = await halfDone(BEFORE, {});

  const { queue } = await deploy({ ...BEFORE, audit: { params: [B] } }, { checkpoints: {} });

  await expect(queue.result('job')).rejects.toThrow('"acrossChanges" is off');
});

test('a damaged description of the earlier graph is refused', async () => {
  const { place, deploy, calls } = await halfDone();
  const meta = `bull:${place.name}:meta`;
  const [field] = (await redis.client.hkeys(meta)).filter((name) => name.startsWith('tw:graph:'));
  await redis.client.hset(meta, field!, '{"v":1,"steps":{"Steps.price":null}}');

  const { queue } = await deploy({ ...BEFORE, audit: { params: [B] } });

  await expect(queue.result('job')).rejects.toMatchObject({ code: 'UNREADABLE_JOB' });
  expect(calls).toEqual([]);
});
