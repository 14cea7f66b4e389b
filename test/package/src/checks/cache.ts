import { strict as assert } from 'node:assert';
import { createCache } from 'cache-manager';
import { type CacheOptions, TypedWorkflowModule } from 'nestjs-typed-workflow';
import { type Checks, withApp } from '../harness.js';
import { Page, ProductId } from '../model.js';
import { Catalog, PageWorkflow, providers } from '../shop.js';

const cachesWith = (options: Partial<CacheOptions>) => () => {
  const cache = { ttl: 600_000, ...options };
  return withApp(
    {
      imports: [TypedWorkflowModule.forFeature({ runner: PageWorkflow, name: 'page', cache })],
      providers: [...providers, { provide: 'store', useFactory: () => createCache() }],
    },
    async (app) => {
      const workflow = app.get(PageWorkflow);
      const read = () => workflow.run(new ProductId(1));
      await Promise.all([read(), read()]);
      assert.deepEqual(await read(), new Page('Kettle: 900'));
      assert.equal(app.get(Catalog).reads, 1);

      await workflow.invalidate(new ProductId(1));
      await read();
      assert.equal(app.get(Catalog).reads, 2);
    },
  );
};

export const cacheChecks: Checks = {
  'caches in memory': cachesWith({}),
  'caches in a store': cachesWith({ store: 'store', storeTimeout: 30_000 }),
};
