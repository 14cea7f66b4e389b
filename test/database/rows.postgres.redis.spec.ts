// What docs/database.md says of rows with relations.
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import KeyvRedis from '@keyv/redis';
import { EntitySchema as MikroSchema, MikroORM, wrap } from '@mikro-orm/postgresql';
import { createCache } from 'cache-manager';
import { Keyv } from 'keyv';
import { TwEntrypoint, TypedWorkflowModule, token, WorkflowRunner } from 'nestjs-typed-workflow';
import { DataSource, EntitySchema } from 'typeorm';
import { startApp } from '../support/app.js';
import { until } from '../support/async.js';
import { PostgresServer } from '../support/postgres-server.js';
import { RedisServer } from '../support/redis-server.js';

let postgres: PostgresServer;
let redis: RedisServer;
let client: KeyvRedis<string>;
let source: DataSource;
let orm: MikroORM;

class Author {
  declare id: number;
  declare born: Date;
  declare books: Promise<Book[]>;
}
class Book {
  declare id: number;
  declare author: Author;
}

const id = { type: 'integer', primary: true } as const;
const born = { type: 'timestamptz' } as const;
const authorSchema = new EntitySchema<Author>({
  name: 'Author',
  target: Author,
  columns: { id, born },
  relations: { books: { type: 'one-to-many', target: 'Book', inverseSide: 'author', lazy: true } },
});
const bookSchema = new EntitySchema<Book>({
  name: 'Book',
  target: Book,
  columns: { id },
  relations: {
    author: { type: 'many-to-one', target: 'Author', joinColumn: { name: 'author_id' } },
  },
});
const mikroSchemas = [
  new MikroSchema({
    name: 'Author',
    properties: {
      id,
      born: { type: 'Date' },
      books: { kind: '1:m', entity: 'Book', mappedBy: 'author' },
    },
  }),
  new MikroSchema({
    name: 'Book',
    properties: { id, author: { kind: 'm:1', entity: 'Author' } },
  }),
];

beforeAll(async () => {
  [postgres, redis] = await Promise.all([PostgresServer.start(), RedisServer.start()]);
  const { url } = postgres;
  client = new KeyvRedis(redis.url);
  source = new DataSource({ type: 'postgres', url, entities: [authorSchema, bookSchema] });
  await (await source.initialize()).synchronize();
  await source.query(
    `insert into author values (1, '1815-12-10Z'); insert into book values (7, 1)`,
  );
  orm = await MikroORM.init({ clientUrl: url, entities: mikroSchemas });
}, 180_000);
afterAll(async () => {
  await Promise.all([source?.destroy(), orm?.close(), client?.disconnect(true)]);
  await Promise.all([postgres?.stop(), redis?.kill()]);
});

let workflows = 0;

/** Reads until Redis has answered or a refusal is logged. */
async function cacheRow(load: () => Promise<object>) {
  const Row = token('Row');
  let loads = 0;
  class Steps {
    @TwEntrypoint({ returns: Row })
    row(_id: number) {
      loads++;
      return load();
    }
  }
  class RowWorkflow extends WorkflowRunner.for({ input: Number, output: Row }) {}
  const store = createCache({ stores: [new Keyv(client)] });
  const cache = { ttl: 60_000, store, classes: [Author, Book] };
  const name = `row-${workflows++}`;
  const app = await startApp({
    imports: [TypedWorkflowModule.forFeature({ runner: RowWorkflow, name, cache })],
    providers: [Steps],
  });
  const miss = await app.get(RowWorkflow).run(1);
  return until(async () => {
    const before = loads;
    const row = await app.get(RowWorkflow).run(1);
    const refusal = app.logs.find(({ level }) => level !== 'log')?.message;
    return loads === before ? { miss, hit: row, refusal } : refusal && { miss, refusal };
  }) as Promise<{ miss; hit?; refusal? }>;
}

const ada = { id: 1, born: new Date('1815-12-10Z') };

describe('a TypeORM entity with a lazy relation', () => {
  const findAuthor = () => source.manager.findOneByOrFail(Author, { id: 1 });

  it('is not stored, and the log names the relation', async () => {
    const { miss, refusal } = await cacheRow(findAuthor);

    expect(miss).toMatchObject(ada);
    expect(refusal).toContain('result.books');
  });

  it('is stored as a copy that holds the loaded relation', async () => {
    const { miss, hit } = await cacheRow(async () => {
      const author = await findAuthor();
      return { ...author, books: await author.books };
    });

    expect(hit).toStrictEqual(miss);
    expect(hit).toEqual({ ...ada, books: [{ id: 7 }] });
    expect(hit.books[0]).toBeInstanceOf(Book);
  });
});

describe('a MikroORM entity with a collection', () => {
  const findAuthor = () =>
    orm.em.fork().findOneOrFail('Author', 1, { populate: ['books'] as never });

  it('is stored as what toObject() gives', async () => {
    const { hit } = await cacheRow(async () => wrap(await findAuthor()).toObject());

    expect(hit).toEqual({ ...ada, books: [{ id: 7, author: 1 }] });
  });
});
