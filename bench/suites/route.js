import { strictEqual } from 'node:assert';
import autocannon from 'autocannon';
import { median, spawn } from '../support/isolate.js';
import { page } from '../support/shapes.js';
import { percent, printTable } from '../support/table.js';

/** Serves the page shape on loopback, and gives its address. */
export async function serve(platform, contestant) {
  const { Controller, Get, Inject, Param } = await import('@nestjs/common');
  const { NestFactory } = await import('@nestjs/core');
  const { WorkflowRunner } = await import('../../dist/esm/index.js');
  const { moduleFor } = await import('../support/nest.js');

  class Pages {
    constructor(runner) {
      this.run =
        contestant === 'ours'
          ? (input) => runner.run(input)
          : (input) => page.byHand(page.steps, input);
    }
    show(id) {
      return this.run({ id: Number(id) });
    }
  }
  Inject(WorkflowRunner)(Pages, undefined, 0);
  Param('id')(Pages.prototype, 'show', 0);
  Get(':id')(Pages.prototype, 'show', Object.getOwnPropertyDescriptor(Pages.prototype, 'show'));
  Controller('pages')(Pages);

  const adapters = await import(`@nestjs/platform-${platform.toLowerCase()}`);
  const adapter = new adapters[`${platform}Adapter`]();
  const app = await NestFactory.create(moduleFor(page, { controllers: [Pages] }), adapter, {
    logger: ['error'],
  });
  await app.listen(0, '127.0.0.1');
  return `${await app.getUrl()}/pages/${page.input.id}`;
}

async function requestsASecond(url, limit) {
  const expectBody = JSON.stringify(page.expected);
  const result = await autocannon({
    url,
    connections: 32,
    pipelining: 4,
    expectBody,
    sampleInt: 50,
    ...limit,
  });
  strictEqual(result.errors + result.non2xx + result.mismatches, 0);
  return result['2xx'] / ((result.finish - result.start) / 1_000);
}

/** Two fresh servers, warmed up and then loaded in short turns, since the machine's speed drifts. */
async function contest(platform, quick) {
  const servers = [];
  try {
    for (const name of ['ours', 'by hand'])
      servers.push(await spawn(import.meta.url, 'serve', platform, name));
    const turn = quick ? { amount: 256 } : { duration: 0.5 };
    if (!quick) for (const { result } of servers) await requestsASecond(result, { duration: 3 });
    const pairs = [];
    for (let round = 0; round < (quick ? 1 : 6); round++) {
      const rates = [];
      for (const index of round % 2 ? [1, 0] : [0, 1])
        rates[index] = await requestsASecond(servers[index].result, turn);
      pairs.push(rates);
    }
    return pairs;
  } finally {
    for (const { end } of servers) await end();
  }
}

export async function report({ quick }) {
  const rows = [];
  for (const platform of ['Express', 'Fastify']) {
    const pairs = [];
    for (let round = 0; round < (quick ? 1 : 5); round++)
      pairs.push(...(await contest(platform, quick)));
    rows.push({
      platform,
      ours: median(pairs.map(([ours]) => ours)),
      'by hand': median(pairs.map(([, byHand]) => byHand)),
      'ours / by hand': percent(median(pairs.map(([ours, byHand]) => ours / byHand))),
    });
  }
  printTable('Requests a second on a route with the page shape', rows);
}
