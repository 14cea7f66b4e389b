import { afterAll, beforeAll, describe } from '@jest/globals';
import KeyvPostgres from '@keyv/postgres';
import { createCache } from 'cache-manager';
import { Keyv } from 'keyv';
import pg from 'pg';
import { until } from '../../support/async.js';
import { PostgresServer } from '../../support/postgres-server.js';
import { captureLog } from '../support/harness.js';
import { testPromises } from './support/promises.js';

let server: PostgresServer;
let store: KeyvPostgres;
beforeAll(async () => {
  server = await PostgresServer.start();
  store = new KeyvPostgres({ uri: server.url, iterationLimit: 100 }).setMaxListeners(0);
});
afterAll(async () => {
  // The pool ends before its sockets do, and would throw if the server closed them.
  await store.disconnect();
  const admin = new pg.Client(server.url);
  await admin.connect();
  const clients = "SELECT 1 FROM pg_stat_activity WHERE backend_type = 'client backend'";
  await until(async () => (await admin.query(clients)).rowCount === 1);
  await admin.end();
  await server.stop();
});
captureLog();

const connect = () => createCache({ stores: [new Keyv({ store })] });
describe('on Postgres', () => testPromises(connect, {}, { isRedis: false }));
