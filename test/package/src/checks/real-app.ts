// What leans on how this version of Nest shares providers and orders its hooks.
import { strict as assert } from 'node:assert';
import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate } from 'node:timers/promises';
import { Inject, Injectable, Scope } from '@nestjs/common';
import { ContextIdFactory, REQUEST } from '@nestjs/core';
import {
  TwEntrypoint,
  TypedWorkflowModule,
  WorkflowCache,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { type Checks, withApp } from '../harness.js';
import { Page, ProductId } from '../model.js';

class TenantWorkflow extends WorkflowRunner.for({ input: ProductId, output: Page }) {}
const id = new ProductId(1);

async function sharesDurables() {
  const log: string[] = [];
  @Injectable({ scope: Scope.REQUEST, durable: true })
  class Steps {
    constructor(@Inject(REQUEST) private readonly request: { tenant: string }) {
      log.push(`new ${request.tenant}`);
    }
    @TwEntrypoint()
    page(_id: ProductId): Page {
      return new Page(this.request.tenant);
    }
  }
  const tenants: Record<string, { id: number }> = { a: { id: 1 }, b: { id: 2 } };
  ContextIdFactory.apply({
    attach: (contextId, request) => {
      const { host } = request as unknown as { host: string };
      return {
        resolve: ({ isTreeDurable }) => (isTreeDurable ? tenants[host] : contextId),
        payload: { tenant: host },
      };
    },
  });
  const imports = [TypedWorkflowModule.forFeature({ runner: TenantWorkflow })];
  await withApp({ imports, providers: [Steps] }, async (app) => {
    for (const host of ['a', 'b', 'a']) {
      const page = await app.get(TenantWorkflow).run(id, { request: { host } });
      assert.equal(page.text, host);
    }
  }).finally(() => ContextIdFactory.apply(undefined as never));
  assert.deepEqual(log, ['new a', 'new b']);
}

async function waitsAtShutdown() {
  const log: string[] = [];
  let endQuery = () => {};
  @Injectable()
  class Steps {
    @TwEntrypoint({ returns: Page })
    async page(_id: ProductId): Promise<Page> {
      await new Promise<void>((resolve) => (endQuery = resolve));
      log.push('query');
      return new Page('');
    }
    onModuleDestroy() {
      log.push('destroyed');
    }
  }
  const imports = [
    TypedWorkflowModule.forRoot({ waitForSteps: true }),
    TypedWorkflowModule.forFeature({ runner: TenantWorkflow }),
  ];
  await withApp({ imports, providers: [Steps] }, async (app) => {
    const both = Promise.all([app.get(TenantWorkflow).run(id), app.close()]);
    await setImmediate();
    endQuery();
    await both;
    assert.deepEqual(log, ['query', 'destroyed']);
  });
}

async function cachesByTenant() {
  const tenant = new AsyncLocalStorage<string | undefined>();
  let runs = 0;
  @Injectable()
  class Steps {
    @TwEntrypoint()
    page(_id: ProductId): Page {
      return new Page(`${tenant.getStore()} ${++runs}`);
    }
  }
  const imports = [
    TypedWorkflowModule.forRoot({
      context: { capture: () => tenant.getStore(), restore: (name, run) => tenant.run(name, run) },
    }),
    TypedWorkflowModule.forFeature({
      runner: TenantWorkflow,
      cache: { ttl: 600_000, tags: () => ['pages'] },
    }),
  ];
  await withApp({ imports, providers: [Steps] }, async (app) => {
    const read = async (name: string) =>
      (await tenant.run(name, () => app.get(TenantWorkflow).run(id))).text;
    assert.deepEqual([await read('a'), await read('b'), await read('a')], ['a 1', 'b 2', 'a 1']);
    await app.get(WorkflowCache).invalidateTags('pages');
    assert.equal(await read('b'), 'b 3');
  });
}

export const realAppChecks: Checks = {
  "shares a tenant's durable providers between runs": sharesDurables,
  'lets a step end before providers are destroyed': waitsAtShutdown,
  'caches by tenant, and drops by tag': cachesByTenant,
};
