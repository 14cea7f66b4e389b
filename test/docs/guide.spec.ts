import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, describe, expect, it, jest } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { startApp } from '../support/app.js';
import { typeErrorsIn } from './compiler.js';
import { type Files, FINISHED_APP, follow, STAGES } from './guide.js';
import { ROOT } from './pages.js';

mkdirSync(join(ROOT, 'dist'), { recursive: true });
const scratch = mkdtempSync(join(ROOT, 'dist/guide-'));
afterAll(() => rmSync(scratch, { recursive: true }));

const log = jest.spyOn(console, 'log').mockImplementation(() => {});
afterEach(() => void log.mockClear());

/** Writes an app to a folder of its own, and gives that. */
function write(files: Files): string {
  const folder = mkdtempSync(join(scratch, 'app-'));
  mkdirSync(join(folder, 'src'));
  for (const [path, code] of Object.entries(files)) {
    writeFileSync(
      join(folder, path),
      code.replace("'vitest'", "'../../../../test/docs/vitest.js'"),
    );
  }
  return folder;
}

const typeErrorsOf = (files: Files) => {
  const folder = write(files);
  return typeErrorsIn(Object.keys(files).map((path) => join(folder, path)));
};

describe.each(STAGES)('the guide, at "$heading",', ({ files, requests, log: lines }) => {
  it('compiles', () => expect(typeErrorsOf(files)).toEqual([]));

  it('answers and logs as the page says', async () => {
    const { AppModule } = await import(join(write(files), 'src/app.module.ts'));
    const module = await Test.createTestingModule({ imports: [AppModule] }).compile();
    const app = module.createNestApplication();
    await app.listen(0, '127.0.0.1');
    try {
      for (const { path, form, answer } of requests) {
        const request = { method: 'POST', body: new URLSearchParams(form) };
        const response = await fetch((await app.getUrl()) + path, request);
        expect(await response.text()).toBe(answer);
      }
    } finally {
      await app.close();
    }
    if (lines) expect(log.mock.calls.flat()).toEqual(lines);
  });
});

// Importing a test file adds its tests to this suite.
const finished = write(FINISHED_APP);
await import(join(finished, 'src/checkout.spec.ts'));
await import(join(finished, 'src/testing.spec.ts'));

it('compiles the examples of docs/testing.md', () => {
  expect(typeErrorsOf(FINISHED_APP)).toEqual([]);
});

describe('what the guide warns of', () => {
  /** The finished checkout, with one piece of its class replaced. */
  async function checkoutWith(from: string | RegExp, to: string) {
    const source = FINISHED_APP['src/checkout.ts'];
    expect(source).toMatch(from);
    const folder = write({ ...FINISHED_APP, 'src/checkout.ts': source.replace(from, to) });
    const { AppModule } = await import(join(folder, 'src/app.module.ts'));
    const { Checkout } = await import(join(folder, 'src/checkout.ts'));
    return (await startApp({ imports: [AppModule] })).get(Checkout);
  }
  const download = { customer: 'ada', sku: 'ebook' };

  it('a parameter that is not destructured stops the app', async () => {
    const started = checkoutWith('reserve({ product }:', 'reserve(results:');
    await expect(started).rejects.toThrow(/destructure/);
  });

  it('a plain "after" passes a skip on', async () => {
    const checkout = await checkoutWith("maybe('reserve')", "'reserve'");
    await expect(checkout.run(download)).rejects.toMatchObject({ code: 'OUTPUT_SKIPPED' });
  });

  it('a default in Results does not', async () => {
    const checkout = await checkoutWith(
      /\{ after: .*\n {2}charge\(\{/,
      ")\n  charge({ reserve = 'no hold',",
    );
    expect(await checkout.run(download)).toEqual({ paid: 900 });
  });

  it('a step that returns early is still undone', async () => {
    const checkout = await checkoutWith(
      /@TwConstraint.*\n(.*\n.*\n)/,
      '$1 if (product.isDownload) return null;',
    );
    await expect(checkout.run({ ...download, customer: 'bob' })).rejects.toThrow('declined');
    expect(log).toHaveBeenLastCalledWith('release null');
  });
});

describe('following a page', () => {
  const block = (language: string, ...lines: string[]) =>
    ['```' + language, ...lines, '```\n'].join('\n');
  const file = block('ts', '// src/a.ts', 'one', 'two', 'two');

  it.each([
    ['a block with no file', block('ts', 'one'), 'names no file'],
    ['a change that fits nowhere', block('diff', '# src/a.ts', '-three'), 'fits 0 places'],
    ['a change that fits twice', block('diff', '# src/a.ts', '-two'), 'fits 2 places'],
    ['a request with no answer', block('console', '$ curl localhost:3000/a'), 'not a request'],
    ['a change that is never tried', '', 'never tried'],
  ])('refuses %s', (_, rest, message) => {
    expect(() => follow(file + rest)).toThrow(message);
  });
});
