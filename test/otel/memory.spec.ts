import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, test } from '@jest/globals';
import { trace } from '@opentelemetry/api';
import { traceWorkflow } from 'nestjs-typed-workflow/otel';
import { workflow } from '../run/kit.js';
import { flush } from '../support/async.js';
import './sdk.js';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

test.each([
  ['has timed out', { timeout: 1 }],
  ['has no timeout', {}],
])('the span of a step that never ends is freed with a run that %s', async (_, settings) => {
  let span: WeakRef<object>;
  const run = () => ((span = new WeakRef(trace.getActiveSpan())), new Promise(() => {}));
  const runner = traceWorkflow(workflow({ hang: { run } }, settings));

  if ('timeout' in settings) await runner.run().catch(() => {});
  else void runner.run();

  for (let round = 0; round < 20 && span.deref(); round++) {
    await flush();
    collectGarbage();
  }
  expect([span.deref(), runner.describe().steps.length]).toEqual([undefined, 1]);
});
