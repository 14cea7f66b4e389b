import { strict as assert } from 'node:assert';
import { EventEmitter, once } from 'node:events';
import { All, Controller, Get, Injectable, Param } from '@nestjs/common';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import {
  RequestSignal,
  TwEntrypoint,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { type Checks, withApp } from '../harness.js';
import { ProductId } from '../model.js';
import { PageWorkflow, providers } from '../shop.js';

@Controller()
class PageController {
  constructor(private readonly page: PageWorkflow) {}

  @Get(':id')
  get(@Param('id') id: string, @RequestSignal() signal: AbortSignal) {
    return this.page.run(new ProductId(Number(id)), { signal });
  }
}

@Injectable()
class SlowSteps extends EventEmitter {
  @TwEntrypoint()
  async wait(signal: AbortSignal): Promise<void> {
    this.emit('started', signal);
    await once(signal, 'abort');
  }
}

@Controller()
class SlowController {
  constructor(private readonly runner: WorkflowRunner) {}

  @All()
  wait(@RequestSignal() signal: AbortSignal) {
    return this.runner.run(undefined, { signal });
  }
}

const abortsOn = (Adapter: typeof ExpressAdapter | typeof FastifyAdapter) => () =>
  withApp(
    {
      imports: [TypedWorkflowModule.forFeature()],
      providers: [SlowSteps],
      controllers: [SlowController],
    },
    async (app, url) => {
      const post = { method: 'POST', body: '{}', headers: { 'content-type': 'application/json' } };
      for (const request of [{}, post]) {
        const client = new AbortController();
        fetch(url, { ...request, signal: client.signal }).catch(() => undefined);
        const [signal] = await once(app.get(SlowSteps), 'started');
        assert.equal(signal.aborted, false);
        client.abort();
        await once(signal, 'abort', { signal: AbortSignal.timeout(30_000) });
        assert.equal(signal.reason.getStatus(), 499);
      }
    },
    new Adapter(),
  );

export const httpChecks: Checks = {
  'runs a workflow from a route': () =>
    withApp(
      {
        imports: [TypedWorkflowModule.forFeature({ runner: PageWorkflow })],
        providers,
        controllers: [PageController],
      },
      async (_, url) => {
        assert.equal(await (await fetch(`${url}/1`)).text(), '{"text":"Kettle: 900"}');
        assert.equal(await (await fetch(`${url}/2`)).text(), '{"text":"Kettle: 1000"}');
        assert.equal((await fetch(`${url}/3`)).status, 404);
      },
    ),

  'aborts when the client of Express leaves': abortsOn(ExpressAdapter),
  'aborts when the client of Fastify leaves': abortsOn(FastifyAdapter),
};
