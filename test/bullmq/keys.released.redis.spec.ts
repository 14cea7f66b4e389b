// One job on workers of release 0.2 and of today's code.
import { beforeEach, describe, expect, test } from '@jest/globals';
import { failing, Gateway } from '../support/gateway.js';
import { importReleased } from '../support/released.js';
import { raise } from './support/flow.js';
import { errorOf, useRedis } from './support/harness.js';
import { calling, nestedOn } from './support/nested.js';

const redis = useRedis();
const OLD = {
  tw: { ...(await importReleased('', 'a099061')), ...(await importReleased('bullmq', 'a099061')) },
};
const NEW = {};
let gateway: Gateway;
beforeEach(() => void (gateway = new Gateway()));

const paying = (tw, what, { answer = (id) => id, refunded = () => {}, ...options } = {}) => ({
  charge: {
    params: [tw.StepContext],
    compensate: 'refund',
    run: (...args) => answer(gateway.charge(what, args.at(-1).idempotencyKey)),
    ...options,
  },
  refund: (id) => (gateway.refund(id), refunded()),
});

describe.each([
  ['old', 'new', OLD, NEW],
  ['new', 'old', NEW, OLD],
])('from the %s release to the %s one', (_first, _second, first, second) => {
  test.each([undefined, 'refund'])(
    'calls that threw keep their keys at every depth (compensate: %s)',
    async (compensate) => {
      const place = nestedOn(redis);
      const flows = (answer) => (tw, runners) => {
        const level = (what, inner?) => ({
          ...paying(tw, what, { compensate, answer, params: [tw.each('list'), tw.StepContext] }),
          list: { run: () => [1] },
          ...(inner && { call: calling(tw, runners, inner, undefined, { compensate }) }),
        });
        return {
          job: level('own', 'middle'),
          middle: level('middle', 'deep'),
          deep: level('deep'),
        };
      };
      // The answers are lost only once all three calls have been made.
      await place.failOnce(
        flows(() => new Promise(setImmediate).then(() => raise())),
        first,
      );

      await (await place.start(flows(undefined), second)).queue.result('job');

      expect([gateway.ledger.sort(), gateway.keys.length]).toEqual([['deep', 'middle', 'own'], 6]);
    },
  );

  test.each([false, true])(
    'a refunded step gets a new key (checkpoints: %s)',
    async (checkpoints) => {
      const [place, ship] = [nestedOn(redis, { checkpoints }), failing()];
      const flows = (tw) => ({
        job: { ...paying(tw, 'order'), ship: { after: ['charge'], run: ship } },
      });
      const { app, run } = await place.start(flows, first);
      await errorOf(run());
      await app.close();
      await place.retryByHand();

      await (await place.start(flows, second)).queue.result('job');

      expect(gateway.ledger).toEqual(['order refunded', 'order']);
    },
  );
});

test('keys beneath a step that the old release renewed stay as it made them', async () => {
  const [place, ship, mailed] = [nestedOn(redis), failing(2), [false, true, false]];
  const flows = (tw, runners) => ({
    job: {
      book: calling(tw, runners, 'mail', undefined, { compensate: 'cancel' }),
      cancel() {},
      ship: { after: ['book'], run: () => gateway.keys.length > 2 || ship() },
    },
    mail: paying(tw, 'mail', { compensate: undefined, answer: () => mailed.shift() && raise() }),
  });
  const old = await place.start(flows, OLD);
  await errorOf(old.run());
  await place.retryByHand();
  await old.failure();
  await old.app.close();
  await place.retryByHand();

  await (await place.start(flows)).queue.result('job');

  expect([gateway.ledger, gateway.keys[2]]).toEqual([['mail', 'mail'], gateway.keys[1]]);
});

describe('the old release refuses a job that it would misread, and a new worker can go on', () => {
  const then = (ship, step) => ({ ship: { after: [step], run: ship } });
  const inner = (ship) => (tw, runners) => ({
    job: { pay: calling(tw, runners, 'pay'), ...then(ship, 'pay') },
    pay: paying(tw, 'order'),
  });
  const unfinished =
    (ship, refunded = failing()) =>
    (tw) => ({
      job: { ...paying(tw, 'order', { refunded }), ...then(ship, 'charge') },
    });
  const keyed = (ship) => (tw) => {
    const itemKey = tw.StepContext === OLD.tw.StepContext ? {} : { itemKey: String };
    const charge = { compensate: undefined, params: [tw.each('list'), tw.StepContext], ...itemKey };
    return {
      job: { list: { run: () => [1] }, ...paying(tw, 'order', charge), ...then(ship, 'charge') },
    };
  };

  test.each([
    ['a renewed inner key', inner, false, ['order refunded', 'order']],
    ['a saved inner undo', inner, true, ['order']],
    ['an unfinished undo', unfinished, false, ['order refunded', 'order']],
    ['an itemKey', keyed, false, ['order']],
  ])('with %s', async (_, flowsWith, checkpoints, ledger) => {
    const [place, flows] = [nestedOn(redis, { checkpoints }), flowsWith(failing())];
    await place.failOnce(flows);
    const before = await place.fields();
    const old = await place.start(flows, OLD);

    expect((await old.failure()).code).toBe('UNREADABLE_JOB');
    expect([await place.fields(), gateway.keys.length]).toEqual([before, 1]);

    await old.app.close();
    await place.retryByHand();
    await (await place.start(flows)).queue.result('job');
    expect(gateway.ledger).toEqual(ledger);
  });
});

test('both releases share the list of failed undos, also after a repeat has emptied it', async () => {
  const place = nestedOn(redis);
  const flows = (refunded) => (tw) => ({
    job: { ...paying(tw, 'order', { refunded }), ship: { after: ['charge'], run: () => raise() } },
  });
  const refuse = (message) => () => raise(new Error(message));
  const messagesOn = async (release) => {
    const { queue } = await place.start(flows(raise), { ...release, worker: undefined });
    return (await queue.status('job')).failedUndos;
  };
  const only = (message) => [{ step: 'Steps.charge', method: 'refund', message }];

  await place.failOnce(flows(refuse('new')), NEW, { attempts: 4 });
  expect(await messagesOn(OLD)).toEqual(only('new'));
  await place.failOnce(
    flows(() => {}),
    NEW,
  );
  expect(await messagesOn(OLD)).toBeUndefined();
  await place.failOnce(flows(refuse('old')), OLD);
  expect(await messagesOn(NEW)).toEqual(only('old'));
});
