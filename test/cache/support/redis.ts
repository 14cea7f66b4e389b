import { afterEach, beforeEach } from '@jest/globals';
import { createKeyv } from '@keyv/redis';
import { createCache } from 'cache-manager';
import { RedisServer } from '../../support/redis-server.js';
import { closeWorkflows } from './harness.js';

/** A Redis for each test, and connections to it that are closed afterwards. */
export function useRedis({ isRunning = true } = {}) {
  const opened = [];
  const redis = {
    server: undefined as RedisServer,
    track: (keyv) => (opened.push(keyv), keyv),
    keyv: () => redis.track(createKeyv(redis.server.url)),
    cache: () => createCache({ stores: [redis.keyv()] }),
    client: () => redis.keyv().store.getClient(),
  };
  beforeEach(async () => {
    redis.server = await (isRunning ? RedisServer.start() : RedisServer.reserve());
  });
  afterEach(async () => {
    await closeWorkflows();
    for (const keyv of opened.splice(0)) await keyv.store.disconnect(true);
    await redis.server.kill();
  });
  return redis;
}
