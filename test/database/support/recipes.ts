import { jest } from '@jest/globals';
import KeyvRedis from '@keyv/redis';
import { MikroORM, RequestContext } from '@mikro-orm/core';
import { PostgreSqlDriver } from '@mikro-orm/postgresql';
import { CacheModule } from '@nestjs/cache-manager';
import type { DynamicModule } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { Keyv } from 'keyv';
import { DataSource } from 'typeorm';
import { read, split } from '../../docs/pages.js';
import { importSource } from '../../e2e/import-source.js';
import { DatabaseModule, POOL_SIZE, PriceChange, Product } from './app.js';
import { PriceChangeEntity, ProductEntity } from './mikro-orm.js';
import { PrismaClient } from './prisma.js';

// nestjs-cls requires Nest, which is ESM. Node can do that and jest cannot, so hand it the real one.
for (const name of [
  '@nestjs/common',
  '@nestjs/core',
  '@nestjs/core/errors/exceptions/unknown-dependencies.exception',
  '@nestjs/core/injector/injector',
]) {
  const real = await import(name);
  jest.doMock(name, () => real);
}
const { ClsModule, ClsServiceManager } = await import('nestjs-cls');
const { ClsPluginTransactional } = await import('@nestjs-cls/transactional');
const { TransactionalAdapterTypeOrm } = await import('@nestjs-cls/transactional-adapter-typeorm');

/** The code of docs/database.md, as a module. It reads `REDIS_URL` when it is imported. */
export const importPage = () =>
  importSource(split(read('docs/database.md')).code.replaceAll("'../", "'../../"));

interface Connection {
  /** Provides what the recipe's class injects. */
  module: DynamicModule;
  /** Calls `work` as a request of that tenant would. */
  as<T>(tenant: string | undefined, work: () => Promise<T>): Promise<T>;
  close(): Promise<unknown>;
}

const providing = (provide, useValue): DynamicModule => ({
  module: class ConnectionModule {},
  providers: [{ provide, useValue }],
  exports: [provide],
});

const openTypeOrm = (url: string, options = {}) =>
  new DataSource({
    type: 'postgres',
    url,
    entities: [Product, PriceChange],
    poolSize: POOL_SIZE,
    ...options,
  }).initialize();

/** By the name of the page's class. */
export const RECIPES: Record<string, (page, url: string, options?) => Promise<Connection>> = {
  async TypeOrmDatabase(page, url) {
    const source = await openTypeOrm(url);
    return {
      module: providing(DataSource, source),
      as: (tenant, work) => page.tenant.run(tenant, work),
      close: () => source.destroy(),
    };
  },

  async ClsDatabase(_, url, options) {
    const source = await openTypeOrm(url, options);
    const plugin = new ClsPluginTransactional({
      imports: [providing(DataSource, source)],
      adapter: new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource }),
    });
    return {
      module: ClsModule.forRoot({ global: true, plugins: [plugin] }),
      as: (tenant, work) => ClsServiceManager.getClsService().runWith({ tenant } as never, work),
      close: () => source.destroy(),
    };
  },

  async MikroOrmDatabase(page, url) {
    const orm = await MikroORM.init({
      driver: PostgreSqlDriver,
      clientUrl: url,
      entities: [ProductEntity, PriceChangeEntity],
      pool: { min: 0, max: POOL_SIZE },
    });
    return {
      module: providing(MikroORM, orm),
      as: (tenant, work) => page.tenant.run(tenant, () => RequestContext.create(orm.em, work)),
      close: () => orm.close(),
    };
  },

  async PrismaDatabase(page, url) {
    const prisma = new PrismaClient(url);
    return {
      module: providing(PrismaClient, prisma),
      as: (tenant, work) => page.tenant.run(tenant, work),
      close: () => prisma.$disconnect(),
    };
  },
};

/** The page's app, with one recipe's class as its `Database`, and its cache on Redis. */
export async function startPage(page, Recipe, connection: Connection) {
  const redis = new KeyvRedis(process.env.REDIS_URL);
  const stores = [new Keyv(redis, { namespace: 'test', useKeyPrefix: false })];
  const app = await Test.createTestingModule({
    imports: [CacheModule.register({ isGlobal: true, stores }), page.AppModule],
  })
    .overrideModule(DatabaseModule)
    .useModule({
      module: class RecipeModule {},
      imports: [connection.module],
      providers: [{ provide: page.Database, useClass: Recipe }],
      exports: [page.Database],
    })
    .compile();
  const logs: string[] = [];
  const note = (message: unknown) => logs.push(`${message}`);
  app.useLogger({ log() {}, warn: note, error: note });
  await app.init();
  return {
    as: connection.as,
    db: app.get(page.Database),
    prices: app.get(page.Prices),
    products: app.get(page.FindProduct),
    reprice: app.get(page.Reprice),
    queue: app.get(page.ProductQueue),
    logs,
    close: () => app.close().finally(connection.close),
  };
}
