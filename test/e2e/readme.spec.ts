import { mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { afterEach, describe, expect, it } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { ProductPageWorkflow } from '../../sample-app/products/product-page.workflow.js';
import { clientOf, startShop } from './shop.js';

const readme = await readFile('README.md', 'utf8');
const blocksOf = (language: string) =>
  [...readme.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)\n\`\`\``, 'gms'))].map(
    ([, text]) => text,
  );
const greetingModule = blocksOf('ts').find((code) => code.includes('class GreetingModule'))!;

const cleanUps: (() => Promise<unknown>)[] = [];
afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())));

async function serve(source: string) {
  // Inside the project, so that its imports resolve.
  await mkdir('dist', { recursive: true });
  const folder = await mkdtemp('dist/readme-');
  cleanUps.push(() => rm(folder, { recursive: true }));
  const file = resolve(folder, 'greeting.module.ts');
  await writeFile(file, source);

  const { GreetingModule } = await import(file);
  const module = await Test.createTestingModule({ imports: [GreetingModule] }).compile();
  const app = module.createNestApplication();
  await app.listen(0, '127.0.0.1');
  cleanUps.push(() => app.close());
  return clientOf(await app.getUrl());
}

describe('the README', () => {
  it("draws the sample's product page as toMermaid() does", async () => {
    const { app } = await startShop();
    cleanUps.push(() => app.close());

    expect(blocksOf('mermaid')).toEqual([app.get(ProductPageWorkflow).toMermaid()]);
  });

  it('has a first route that answers as shown', async () => {
    const [, path, answer] = /^\$ curl localhost:3000(\S+)\n(.*)$/.exec(blocksOf('console')[0])!;

    const app = await serve(greetingModule);

    expect((await app.get(path)).body).toEqual(JSON.parse(answer));
  });

  it('quotes the start of the error that a missing decorator gives', async () => {
    const broken = greetingModule.replace('@TwEntrypoint({ returns: Unread })', '');

    await expect(serve(broken)).rejects.toThrow(blocksOf('text')[0]);
  });
});
