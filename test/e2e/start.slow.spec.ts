import { exec, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { promisify } from 'node:util';
import { afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { deferred } from '../support/async.js';
import { freePort } from '../support/free-port.js';
import { clientOf, orderOf } from './shop.js';

const sh = async (command: string) => (await promisify(exec)(command)).stdout;
const groups: number[] = [];

// The other half of `prestart`, the library's build, is `pretest` too. Repeating it here would
// pull dist/ from under the suites that run beside this one.
beforeAll(() => sh('npm exec --no -- nest build'), 180_000);
afterEach(() => {
  for (const group of groups.splice(0)) process.kill(-group, 'SIGKILL');
});

async function npmStart(env: Record<string, string> = {}) {
  const port = await freePort();
  const npm = spawn('npm', ['start', '--ignore-scripts'], {
    env: { ...process.env, NODE_ENV: '', REDIS_URL: '', PORT: `${port}`, ...env },
    detached: true,
  });
  groups.push(npm.pid!);
  let output = '';
  const opened = deferred();
  for (const stream of [npm.stdout, npm.stderr]) {
    stream.on('data', (text) => (output += text).includes('The shop is open') && opened.resolve());
  }
  // Unlike `exit`, this waits for every process that holds the pipes, so an orphan would show.
  const closed = once(npm, 'close').finally(() => groups.splice(groups.indexOf(npm.pid!), 1));

  await Promise.race([opened.promise, closed]);
  expect(output).toContain(`The shop is open at http://127.0.0.1:${port}.`);
  return {
    ...clientOf(`http://127.0.0.1:${port}`),
    output: () => output,
    /** Signals npm alone, as a supervisor does, or with its children, as Ctrl+C does. */
    async stop(signal: NodeJS.Signals, whom: 'npm' | 'group') {
      process.kill(whom === 'npm' ? npm.pid! : -npm.pid!, signal);
      const [code, fatalSignal] = await closed;
      return code ?? fatalSignal;
    },
  };
}

describe('npm start', () => {
  it('builds the sample beside the library, which it imports by name', async () => {
    const built = await readFile('dist/sample-app/products/products.module.js', 'utf8');
    const { files } = JSON.parse(await readFile('package.json', 'utf8'));

    expect(built).toContain("from 'nestjs-typed-workflow';");
    expect(['dist/esm/index.js', 'dist/cjs/index.js'].filter(existsSync)).toHaveLength(2);
    expect(files.filter((packed) => 'dist/sample-app'.startsWith(packed))).toEqual([]);
  });

  it('logs curl lines that work as printed, and stops on Ctrl+C', async () => {
    const shop = await npmStart();
    const lines = shop.output().match(/^curl .*/gm)!;

    const statuses: string[] = [];
    for (const line of lines) {
      statuses.push(await sh(`${line} --noproxy '*' -s -o /dev/null -w '%{http_code}'`));
    }

    expect(statuses).toEqual(['200', '200', '200', '200', '201', '201']);
    expect(shop.output()).toContain(`${shop.url}/workflows`);
    const page = await shop.get('/workflows');
    expect(page.headers.get('content-type')).toContain('text/html');
    for (const name of ['product-page', 'product-cards', 'checkout']) {
      expect(page.body).toContain(name);
    }
    // npm passes the signal on, so the shop gets a second, which can land while it exits.
    expect([0, 'SIGINT']).toContain(await shop.stop('SIGINT', 'group'));
    expect(shop.output()).not.toMatch(/WARN|ERROR/);
  }, 120_000);

  it('starts, serves and stops on SIGTERM when Redis is unreachable', async () => {
    const shop = await npmStart({ REDIS_URL: `redis://127.0.0.1:${await freePort()}` });

    expect((await shop.put('/products/2/price', { cents: 900 })).status).toBe(200);
    expect((await shop.post('/orders', orderOf({ 2: 1 }))).body.totalCents).toBe(900);
    expect((await shop.get('/products/2')).body.stock).toBe(49);
    expect((await shop.get('/products?ids=2')).body[0].price.cents).toBe(900);
    expect((await shop.post('/order-jobs', orderOf({ 2: 1 }))).status).toBe(503);

    expect(await shop.stop('SIGTERM', 'npm')).toBe(0);
  }, 120_000);
});
