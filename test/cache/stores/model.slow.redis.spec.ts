import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { afterEach, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { deferred } from '../../support/async.js';
import { RedisProxy } from '../../support/redis-proxy.js';
import { useRedis } from '../support/redis.js';
import { LOG } from './support/shop.js';

const MINUTE = 60_000;
const SKEWS = [0, -20 * MINUTE, 7 * MINUTE];
const PRODUCTS = [0, 1, 2];

let world: World;
afterEach(() => world.stop());
const redis = useRedis();

/** Three processes on one Redis. Each price is a version, which rises with every change. */
class World {
  versions = [0, 0, 0];
  /** By replica and product: the version of the last change that has resolved, by a tag or at all. */
  byTag = SKEWS.map(() => [0, 0, 0]);
  byAny = SKEWS.map(() => [0, 0, 0]);
  changing = new Set();
  /** By replica and product: what its queries wait for, after they have read their version. */
  holds = new Map();
  primed = 0;
  replicas = [];
  admin;

  constructor(readonly options) {}

  async start() {
    this.admin = await redis.client();
    for (const [replica, skew] of SKEWS.entries()) {
      const proxy = await RedisProxy.start(redis.server);
      // Entries of the slowest clock look stale to the others, so refreshes run too.
      const times = { ttl: 60 * MINUTE, refreshAfter: 25 * MINUTE, storeTimeout: 20_000 };
      const settings = JSON.stringify({ url: proxy.url, skew, ...times, ...this.options });
      const child = fork(new URL('support/model-process.js', import.meta.url), [settings], {
        execArgv: [],
      });
      const answers = [];
      child.on('message', async ({ id, query, product, ...answer }) => {
        if (query === undefined) return answers[id](answer);
        const version = this.versions[product];
        const hold = this.holds.get(`${replica} ${product}`);
        hold?.reached.resolve();
        await (hold?.released ?? setTimeout((query % 4) * 5));
        if (child.connected) child.send({ query, version }, () => {});
      });
      const call = (command, ...args) =>
        new Promise((resolve) => child.send({ id: answers.push(resolve) - 1, command, args }));
      this.replicas.push({ proxy, child, call });
    }
  }

  async stop() {
    for (const { child, proxy } of this.replicas) {
      if (child.kill('SIGKILL')) await once(child, 'exit');
      await proxy.stop();
    }
  }

  async price(replica, product, command = 'price') {
    const [byTag, byAny] = [this.byTag[replica][product], this.byAny[replica][product]];
    const { value, mayBeCutOff } = await this.replicas[replica].call(command, product);
    // A replica that cannot reach Redis still shares runs, unless they have tags.
    expect(Math.min(...[value].flat())).toBeGreaterThanOrEqual(mayBeCutOff ? byTag : byAny);
  }

  async page(replica, product) {
    const least = [...this.byTag[replica]];
    const { value } = await this.replicas[replica].call('page', product);
    expect(value[0]).toBeGreaterThanOrEqual(least[product]);
    expect(value[1]).toBeGreaterThanOrEqual(least[(product + 1) % 3]);
  }

  async change(how, replica, product) {
    if (this.changing.has(product)) return;
    this.changing.add(product);
    const version = ++this.versions[product];
    const { error, mayBeCutOff } = await this.replicas[replica].call(how, product, version);
    this.changing.delete(product);
    if (error) return expect(error).toBe('STORE_FAILED');
    // A refresh resolves without its store too. Without a lease, another replica's run can undo it.
    if (how === 'refresh' && (mayBeCutOff || !this.options.lease)) return;

    const holdsIn = (index) => {
      for (const least of how === 'tag' ? [this.byTag, this.byAny] : [this.byAny]) {
        least[index][product] = Math.max(least[index][product], version);
      }
    };
    holdsIn(replica);
    if (this.options.near) {
      // Once this is answered, Redis has sent its announcements. The wait is within the promise.
      await this.admin.ping();
      await setTimeout(10);
      await setTimeout(60);
    }
    SKEWS.forEach((_, index) => holdsIn(index));
  }

  async prime(replica, product) {
    const { error } = await this.replicas[replica].call('prime', 3 * this.primed++ + product);
    expect([undefined, 'STORE_FAILED']).toContain(error);
  }

  /** Holds the query of `first` up while `meanwhile` happens, for a bounded time. */
  async during(first, replica, product, meanwhile) {
    const [name, reached, done] = [`${replica} ${product}`, deferred(), deferred()];
    this.holds.set(name, { reached, released: Promise.race([done.promise, setTimeout(300)]) });
    const running = this.act([first, replica, product]);
    await Promise.race([reached.promise, running]);
    await meanwhile();
    // A caller that comes now may join the run, but must not get its result.
    const late = this.price(replica, product);
    await setTimeout(5);
    this.holds.delete(name);
    done.resolve();
    await Promise.all([running, late]);
    await this.price((replica + 2) % 3, product);
  }

  /** Another replica changes a product while a load of this one has read its old version. */
  async overtake(first, replica, product, pick) {
    const ways = this.options.lease ? ['invalidate', 'set', 'refresh', 'tag'] : ['tag', 'clear'];
    if (first === 'price') await this.change('tag', replica, product);
    const change = () => this.change(ways[pick % ways.length], (replica + 1) % 3, product);
    await this.during(first, replica, product, change);
  }

  /** A later refresh takes this one's place, on any replica, and is then aborted. */
  async displaceRefresh(replica, product, pick) {
    const other = (replica + pick) % 3;
    await this.price(replica, product);
    await this.during('refresh', replica, product, async () => {
      const name = `${other} ${product}`;
      if (other !== replica)
        this.holds.set(name, { reached: deferred(), released: setTimeout(50) });
      await this.act(['abortedRefresh', other, product]);
      if (other !== replica) this.holds.delete(name);
    });
  }

  /** A banner is cached in memory, and is loaded while its own replica invalidates its price. */
  async bannerDuringTags(replica, product) {
    const { call } = this.replicas[replica];
    await this.price(replica, product);
    const version = ++this.versions[product];
    await Promise.all([call('manyTags', product), call('banner', product)]);
    expect((await call('banner', product)).value).toBe(version);
  }

  async evict(pick) {
    // A set() inside a load relies on the markers of changes, as docs/redis.md says.
    const isEvictable = (key) => !key.endsWith('/changed');
    const keys = pick === 0 ? [LOG] : (await this.admin.keys('*')).filter(isEvictable);
    if (keys.length > 0) await this.admin.del(keys[(pick * this.versions[0]) % keys.length]);
  }

  act([name, replica, product, pick = 0]) {
    if (['price', 'page', 'prime'].includes(name)) return this[name](replica, product);
    if (name === 'together') return this.price(replica, product, name);
    if (name === 'overtakeLoad') return this.overtake('price', replica, product, pick);
    if (name === 'overtakePrime') return this.overtake('prime', replica, product, pick);
    if (name === 'displaceRefresh') return this.displaceRefresh(replica, product, pick);
    if (name.startsWith('aborted')) return this.replicas[replica].call(name, product);
    if (name === 'evict') return this.evict(product);
    if (name === 'cut') return this.replicas[replica].proxy.cut(product === 0 ? 'all' : 'tracking');
    return this.change(name, replica, product);
  }
}

test.each([{}, { near: true }, { lease: 500 }, { lease: 500, near: true }])(
  'with skewed clocks, evictions and cut connections, no result is older than a change: %j',
  async (options) => {
    world = new World(options);
    await world.start();
    // Without a lease, these two make no promise for another replica's run in flight.
    const ofKeys = 'lease' in options ? { invalidate: 2, set: 2 } : {};
    const scriptsOf = (weights, seed) => {
      const names = Object.entries({
        price: 30,
        page: 30,
        tag: 4,
        clear: 1,
        evict: 1,
        ...{ together: 4, abortedPrice: 2, abortedRefresh: 1, refresh: 2, prime: 2 },
        ...ofKeys,
        ...weights,
      });
      const name = fc.constantFrom(...names.flatMap(([one, weight]) => Array(weight).fill(one)));
      const action = fc.tuple(name, fc.nat(2), fc.constantFrom(...PRODUCTS), fc.nat(11));
      return fc.sample(fc.noBias(fc.array(action, { minLength: 120, maxLength: 120 })), {
        seed,
        numRuns: 6,
      });
    };

    // These run alone, since other scripts' changes would soon wipe out a wrong entry.
    for (const name of ['overtakeLoad', 'overtakePrime', 'displaceRefresh']) {
      for (let pick = 0; pick < 4; pick++) await world.act([name, pick % 3, (pick + 1) % 3, pick]);
    }
    for (const product of PRODUCTS) await world.bannerDuringTags(product, product);
    for (const scripts of [
      scriptsOf({ overtakeLoad: 1, overtakePrime: 1, displaceRefresh: 1 }, 41),
      scriptsOf({ cut: 1 }, 42),
    ]) {
      await Promise.all(
        scripts.map(async (script) => {
          for (const action of script) await world.act(action);
        }),
      );
    }

    const counts = await Promise.all(world.replicas.map(({ call }) => call('counts')));
    const total = (kind) => counts.reduce((sum, { value }) => sum + value[kind], 0);
    expect(total('near' in options ? 'near' : 'hits')).toBeGreaterThan(20);
    expect(Math.min(...world.byTag.flat())).toBeGreaterThan(5);
  },
);
