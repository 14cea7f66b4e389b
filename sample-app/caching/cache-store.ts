import KeyvRedis from '@keyv/redis';
import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { createCache } from 'cache-manager';
import { Keyv } from 'keyv';
import type { CacheOptions } from 'nestjs-typed-workflow';
import { config } from '../config.js';

/** Where cached workflows keep their results: in Redis if there is one, and else in memory. */
@Injectable()
export class CacheStore implements OnApplicationShutdown {
  readonly options: Pick<CacheOptions, 'store' | 'lease' | 'near'> = {};
  private readonly redis?: KeyvRedis<string>;

  constructor() {
    if (!config.redisUrl) return;
    // With its offline queue, node-redis can get stuck when a connection is cut under load.
    this.redis = new KeyvRedis({ url: config.redisUrl, disableOfflineQueue: true });
    const keyv = new Keyv(this.redis, { namespace: 'shop', useKeyPrefix: false });
    this.options = {
      store: createCache({ stores: [keyv] }),
      // One replica loads a key while the others wait for its result.
      lease: 5_000,
      // Hits are kept in this process too, until Redis says that they have changed.
      near: true,
    };
  }

  async onApplicationShutdown(): Promise<void> {
    // By force, since a polite close waits for ever for a Redis that is down.
    await this.redis?.disconnect(true);
  }
}
