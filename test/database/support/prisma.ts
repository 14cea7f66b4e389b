// The part of Prisma's generated client that docs/database.md calls, on Knex. Its queries are lazy
// as Prisma's are, and it needs no code generator.
import { Decimal as DecimalJs } from 'decimal.js';
import knex, { type Knex } from 'knex';
import { POOL_SIZE, type PriceChange, type Product } from './app.js';

// eslint-disable-next-line @typescript-eslint/no-namespace -- Prisma's is one
export namespace Prisma {
  export class Decimal extends DecimalJs {}
  export type TransactionClient = Tables;
}

type Where = { where: Partial<Product> };

class Tables {
  constructor(protected readonly db: Knex) {}

  readonly product = {
    findFirstOrThrow: ({ where }: Where): Promise<Product> =>
      this.db('products').where(where).first().queryContext(toProduct),
    updateMany: ({ where, data }: Where & { data: Pick<Product, 'price'> }): Promise<unknown> =>
      this.db('products')
        .where(where)
        .update({ price: String(data.price) }),
  };

  readonly priceChange = {
    create: ({ data: { productId, tenant, price } }: { data: PriceChange }): Promise<unknown> =>
      this.db('price_changes').insert({ product_id: productId, tenant, price: String(price) }),
  };
}

const toProduct = (row: Product) => ({ ...row, price: new Prisma.Decimal(row.price) });

export class PrismaClient extends Tables {
  constructor(url: string) {
    super(
      knex({
        client: 'pg',
        connection: url,
        pool: { min: 0, max: POOL_SIZE },
        postProcessResponse: (rows, convert) => convert?.(rows) ?? rows,
      }),
    );
  }

  $transaction<T>(work: (client: Tables) => Promise<T>): Promise<T> {
    return this.db.transaction((transaction) => work(new Tables(transaction)));
  }

  $disconnect(): Promise<void> {
    return this.db.destroy();
  }
}
