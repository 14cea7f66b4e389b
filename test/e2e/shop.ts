import { PGlite } from '@electric-sql/pglite';
import { Test } from '@nestjs/testing';

export type Shop = Awaited<ReturnType<typeof startShop>>;

/** The sample reads its environment when it is first imported, so a test file gets one `env`. */
export async function startShop(env: Record<string, string> = {}) {
  Object.assign(process.env, { REDIS_URL: '', NODE_ENV: 'test' }, env);
  const { AppModule } = await import('../../sample-app/app.module.js');
  const module = await Test.createTestingModule({ imports: [AppModule] }).compile();
  const logs: string[] = [];
  const note = (message: unknown) => logs.push(`${message}`);
  const app = module.createNestApplication({ logger: { log() {}, warn: note, error: note } });
  await app.listen(0, '127.0.0.1');
  const db = app.get(PGlite);
  let lastId = 100;

  return {
    app,
    db,
    /** Warnings and errors. */
    logs,
    ...clientOf(await app.getUrl()),

    /** A product that no other test uses and no cache has seen. */
    async addProduct({ cents = 1_000, stock = 10 } = {}): Promise<number> {
      const id = ++lastId;
      await db.sql`insert into products values (${id}, ${`Product ${id}`}, ${cents})`;
      await db.sql`insert into stock values (${id}, ${stock})`;
      return id;
    },

    /** What the database says, whatever the caches do. */
    async stockOf(id: number): Promise<number> {
      const { rows } = await db.sql`select available from stock where product_id = ${id}`;
      return rows[0].available;
    },
  };
}

export function clientOf(url: string) {
  async function send(method: string, path: string, body?: unknown, extra = {}) {
    const headers = { 'content-type': 'application/json', ...extra };
    const response = await fetch(url + path, { method, headers, body: JSON.stringify(body) });
    const isJson = response.headers.get('content-type')?.includes('json');
    const content = await (isJson ? response.json() : response.text());
    return { status: response.status, headers: response.headers, body: content };
  }
  return {
    url,
    get: (path: string, headers = {}) => send('GET', path, undefined, headers),
    put: (path: string, body: unknown) => send('PUT', path, body),
    post: (path: string, body: unknown, headers = {}) => send('POST', path, body, headers),
  };
}

/** The body of an order, from quantities by product id. */
export function orderOf(
  quantities: Record<number, number>,
  { card = 'tok_visa', coupon }: { card?: string; coupon?: string | null } = {},
) {
  const lines = Object.entries(quantities).map(([id, quantity]) => ({ productId: +id, quantity }));
  return { customer: { email: 'ada@example.com', card }, lines, coupon };
}
