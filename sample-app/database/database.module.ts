import { PGlite } from '@electric-sql/pglite';
import { Module, type OnApplicationShutdown } from '@nestjs/common';
import { Database } from './database.js';
import { SCHEMA, SEED } from './seed.js';

async function openDatabase(): Promise<PGlite> {
  const db = await PGlite.create();
  await db.exec(SCHEMA + SEED);
  return db;
}

/** Postgres inside the process, in memory: every start begins with the same data. */
@Module({
  providers: [{ provide: PGlite, useFactory: openDatabase }, Database],
  exports: [PGlite, Database],
})
export class DatabaseModule implements OnApplicationShutdown {
  constructor(private readonly db: PGlite) {}

  onApplicationShutdown(): Promise<void> {
    return this.db.close();
  }
}
