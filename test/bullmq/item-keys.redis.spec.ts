import { beforeEach, describe, expect, test } from '@jest/globals';
import { each, listOf, StepContext } from 'nestjs-typed-workflow';
import { failing, Gateway } from '../support/gateway.js';
import { In, placeOn, raise } from './support/flow.js';
import { errorOf, useRedis } from './support/harness.js';
import { calling, nestedOn } from './support/nested.js';

const redis = useRedis();
let gateway: Gateway;
beforeEach(() => void (gateway = new Gateway()));

const itemKey = (name) => name;

/** A job that charges each name that `due` gives, itself or in a sub-workflow, and then ships. */
const billing =
  (where, due, charge = {}, ship = () => {}) =>
  (tw, runners) => {
    const steps = {
      due: { run: due },
      charge: {
        params: [tw.each('due'), tw.StepContext],
        run: (name, { idempotencyKey }) => gateway.charge(name, idempotencyKey),
        ...charge,
      },
    };
    const last = { after: ['charge'], run: ship };
    if (where === 'own') return { job: { ...steps, ship: last } };
    return { job: { charge: calling(tw, runners, 'bill'), ship: last }, bill: steps };
  };
const lists =
  (...all) =>
  () =>
    all.shift() ?? raise();

describe.each(['own', 'inner'])('the items of an %s step', (where) => {
  test('keep their keys in a list that has changed', async () => {
    const due = lists(['ann', 'bob'], ['bob', 'cy']);
    const { run, warnings } = await nestedOn(redis).start(
      billing(where, due, { itemKey }, failing()),
    );
    await run({ attempts: 2 });
    expect([gateway.ledger, warnings('')]).toEqual([['ann', 'bob', 'cy'], []]);
  });

  test('go by their keys even if the first attempt did not reach them', async () => {
    const due = lists(undefined, ['ann', 'bob'], ['bob', 'cy']);
    const { run } = await nestedOn(redis).start(billing(where, due, { itemKey }, failing()));
    await run({ attempts: 3 });
    expect(gateway.ledger).toEqual(['ann', 'bob', 'cy']);
  });

  test('go on by position in a job that began without itemKey', async () => {
    const [place, due] = [nestedOn(redis), () => ['ann', 'bob']];
    await place.failOnce(billing(where, due, {}, () => raise()));

    const { queue, warnings } = await place.start(billing(where, due, { itemKey }));

    await queue.result('job');
    expect([gateway.ledger, gateway.keys.length]).toEqual([['ann', 'bob'], 4]);
    expect(warnings('began without it')).toHaveLength(1);
  });

  test('make the job fail with GRAPH_CHANGED once itemKey is gone', async () => {
    const [place, due] = [nestedOn(redis), () => ['ann']];
    await place.failOnce(billing(where, due, { itemKey }, () => raise()));

    const { code, message } = await (await place.start(billing(where, due))).failure();

    expect([code, gateway.keys.length]).toEqual(['GRAPH_CHANGED', 1]);
    expect(message).toContain('Steps.charge by its "itemKey"');
  });

  test('are logged once if they go by position', async () => {
    const { run, warnings } = await nestedOn(redis).start(billing(where, () => ['ann', 'bob']));
    await run();
    expect(warnings('itemKey')).toHaveLength(1);
  });
});

test('positions are not logged for a list that is saved, or is the input', async () => {
  const saved = await nestedOn(redis, { checkpoints: true }).start(billing('own', () => ['ann']));
  const charge = { params: [each(In), StepContext], run: (_, c) => c.idempotencyKey };
  const given = await placeOn(redis).start({ charge }, { input: listOf(In) });

  await Promise.all([saved.run(), given.run(['ann'])]);

  expect([...saved.warnings(''), ...given.warnings('')]).toEqual([]);
});

test('checkpoints, and the undos in them, go by itemKey', async () => {
  const [calls, bob] = [[] as string[], failing()];
  const steps = {
    due: { run: () => ['bob', 'ann'] },
    // It sorts the list in place, so the next attempt gets it in its saved order.
    sort: { params: ['due'], run: (list) => void list.sort() },
    charge: {
      params: [each('due')],
      after: ['sort'],
      itemKey,
      concurrency: 1,
      compensate: 'refund',
      run: (name) => calls.push(name === 'bob' ? bob(name) : name),
    },
    refund: (_, name) => calls.push(`refund ${name}`),
    ship: { after: ['charge'], run: () => raise() },
  };
  const { run } = await placeOn(redis).start(steps, { checkpoints: true });

  await errorOf(run(undefined, { attempts: 2 }));

  expect(calls).toEqual(['ann', 'bob', 'refund bob', 'refund ann']);
});
