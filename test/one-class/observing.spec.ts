import { expect, test } from '@jest/globals';
import { Results, TwConstraint, TwEntrypoint, WorkflowRunner } from 'nestjs-typed-workflow';
import { WorkflowDevtoolsModule } from 'nestjs-typed-workflow/devtools';
import { WorkflowOtelModule } from 'nestjs-typed-workflow/otel';
import { serve } from '../devtools/serve.js';
import { paths } from '../otel/sdk.js';
import { startApp } from '../support/app.js';
import { flush } from '../support/async.js';
import { moduleOf } from './support.js';

class Quote extends WorkflowRunner.for({ input: Boolean, output: 'total' }) {
  @TwEntrypoint() @TwConstraint(Boolean, { is: true }) discount() {
    return 5;
  }
  @TwEntrypoint() note({ discount }: Results<Quote>) {
    return `${discount} off`;
  }
  @TwEntrypoint() total({ discount = 0 }: Results<Quote>) {
    return 20 - discount;
  }
}

test('the page says why a taker of Results was skipped', async () => {
  const { app, get } = await serve({
    imports: [moduleOf(Quote), WorkflowDevtoolsModule.register()],
  });
  await app.get(Quote).run(false);
  await flush();

  const [, id] = /run=(\d+)/.exec((await get('/workflows')).html)!;
  const { text } = await get(`/workflows?workflow=Quote&run=${id}`);
  expect(text).toContain('Needs Quote.discount, but Quote.discount was skipped too.');
});

test('OpenTelemetry gets a span for the run and for each step', async () => {
  const app = await startApp({ imports: [moduleOf(Quote), WorkflowOtelModule] });
  await app.get(Quote).run(true);
  await flush();

  expect(paths()).toEqual([
    'Quote',
    'Quote > Quote.discount',
    'Quote > Quote.note',
    'Quote > Quote.total',
  ]);
});
