import { AsyncLocalStorage } from 'node:async_hooks';
import { PGlite, type Results, type Transaction } from '@electric-sql/pglite';
import { Injectable } from '@nestjs/common';

/** Sends each query to its caller's transaction, if there is one. */
@Injectable()
export class Database {
  private readonly current = new AsyncLocalStorage<Transaction>();

  constructor(private readonly pglite: PGlite) {}

  get isInTransaction(): boolean {
    return this.current.getStore() !== undefined;
  }

  sql<Row>(text: TemplateStringsArray, ...values: unknown[]): Promise<Results<Row>> {
    return (this.current.getStore() ?? this.pglite).sql<Row>(text, ...values);
  }

  /** Commits if `work` succeeds, and else rolls back. */
  transaction<T>(work: () => Promise<T>): Promise<T> {
    return this.pglite.transaction((transaction) => this.current.run(transaction, work));
  }
}
