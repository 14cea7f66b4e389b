import { describe, expect, test } from '@jest/globals';
import { Decimal } from 'decimal.js';
import { WorkflowCache } from 'nestjs-typed-workflow';
import { flush } from '../support/async.js';
import {
  BATCH,
  cachedWorkflow,
  captureLog,
  controlledWorkflow,
  Id,
  pass,
  STORES,
  useFakeClock,
} from './support/harness.js';

useFakeClock();
const log = captureLog();

class Team {
  members = [];
}
class User {
  team = new Team();
  seen = new Map([['home', new Date(5)]]);
  constructor(public name) {
    this.team.members.push(this);
  }
}
class Secret {
  #value = 1;
  read() {
    return this.#value;
  }
}

/** Checks a result, and then changes it at every depth, as a caller may. */
function useUp(user, name = 'Ann') {
  expect(user).toStrictEqual(new User(name));
  expect(user.team.members[0]).toBe(user);
  user.name = 'changed';
  user.team.members.length = 0;
  user.seen.get('home').setTime(0);
}

describe.each(STORES)('copy: true, with %s', (_, makeStore) => {
  const options = (more?) => ({
    ttl: 1_000,
    copy: true,
    classes: [User, Team],
    store: makeStore(),
    ...more,
  });

  test('gives its own result to each caller of a shared load, of a hit and of peek', async () => {
    const { ask, finish, runs, runner } = controlledWorkflow(options());
    const calls = [await ask(1), await ask(1)];
    const original = new User('Ann');
    await finish(0, original);

    useUp(original);
    for (const { value } of calls) useUp(value);
    useUp((await ask(1)).value);
    useUp((await new WorkflowCache([runner]).peek(runner, new Id(1))).value);
    useUp((await ask(1)).value);
    expect(runs).toHaveLength(1);
  });

  test('does so for a stale value, for a refresh that is waited for, and for one that is asked for', async () => {
    const { ask, finish, warm } = controlledWorkflow(options({ refreshWait: 100 }));
    await warm(1, new User('Ann'));
    await pass(500);
    const waiting = await ask(1);
    useUp((await ask(1)).value);
    useUp((await ask(1)).value);
    await finish(1, new User('Bo'));
    useUp(waiting.value, 'Bo');
    useUp((await ask(1)).value, 'Bo');

    const forced = await ask(1, { cache: 'refresh' });
    await finish(2, new User('Cy'));
    useUp(forced.value, 'Cy');
    useUp((await ask(1)).value, 'Cy');
  });

  test('stores what set() was given as it was at the call', async () => {
    const { ask, runner } = controlledWorkflow(options());
    const user = new User('Ann');
    const setting = new WorkflowCache([runner]).set(runner, new Id(1), user);
    useUp(user);
    await setting;
    useUp((await ask(1)).value);
  });

  test('copies each value of a batch, and loads anew only the one that cannot be copied', async () => {
    const asked = [];
    const load = (ids) => {
      asked.push(ids.map(({ value }) => value));
      return new Map(ids.map((id) => [id, id.value === 1 ? new User('Ann') : new Secret()]));
    };
    const { runner } = cachedWorkflow(options({ batch: {} }), load, BATCH);
    const read = async () => [...(await runner.run([new Id(1), new Id(2)])).values()];
    const results = [...(await Promise.all([read(), read()])), await read()];

    for (const [user] of results) useUp(user);
    expect(new Set(results.map(([, secret]) => secret)).size).toBe(3);
    expect(asked).toEqual([[1, 2], [2], [2]]);
  });

  test.each([
    ['private state', () => ({ part: new Secret() }), 'result.part is an instance of Secret'],
    ['a function', () => ({ parts: [{ save() {} }] }), 'result.parts[0].save is a function'],
    [
      'a getter',
      () => ({
        get total() {
          return 1;
        },
      }),
      'result.total is an accessor',
    ],
    ['a proxy', () => new Proxy({}, {}), 'result is a Proxy'],
  ])('neither shares nor stores a result with %s, and says so once', async (_, make, cause) => {
    const made = [];
    const { runner } = cachedWorkflow(options(), () => made[made.push(make()) - 1]);
    const read = () => runner.run(new Id(1));
    const results = [...(await Promise.all([read(), read(), read()])), await read()];

    expect(results.map((result) => made.indexOf(result)).sort()).toEqual([0, 1, 2, 3]);
    expect(log).toEqual([expect.stringContaining(cause)]);
  });

  test('drops the old entry when set() is given what cannot be copied', async () => {
    const { ask, warm, runner } = controlledWorkflow(options());
    await warm(1, new User('Ann'));
    await new WorkflowCache([runner]).set(runner, new Id(1), new Secret());
    expect((await ask(1)).state).toBe('pending');
  });

  test('copies through a codec, and runs the workflow if that codec fails later', async () => {
    let isBroken = false;
    const decode = (digits) => (isBroken ? undefined : new Decimal(digits));
    const codecs = [{ type: Decimal, name: 'Decimal', encode: String, decode }];
    let runs = 0;
    const { runner } = cachedWorkflow(options(), () => new Decimal(++runs), { codecs });
    const [first, second] = [await runner.run(new Id(1)), await runner.run(new Id(1))];
    expect([first === second, second.plus(1).toNumber()]).toEqual([false, 2]);

    isBroken = true;
    expect((await runner.run(new Id(1))).toNumber()).toBe(2);
    await flush();
  });
});

test('without copy, callers share one object in memory', async () => {
  const { runner } = cachedWorkflow({ ttl: 1_000 }, () => new User('Ann'));
  expect(await runner.run(new Id(1))).toBe(await runner.run(new Id(1)));
});
