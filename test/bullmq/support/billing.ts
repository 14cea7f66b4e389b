// One app with tenants and stored errors, for any release of the library.
import { AsyncLocalStorage } from 'node:async_hooks';
import { startApp } from '../../support/app.js';

const tenants = new AsyncLocalStorage<string>();
export const as = <T>(tenant: string, work: () => T) => tenants.run(tenant, work);

export class CardDeclined extends RangeError {
  status = 402;
}

/** `charge` always fails, and `decide` takes its outcome. `tw` has a release's exports. */
export async function startBilling(tw, decide: (outcome, tenant) => unknown, options: object) {
  const Out = tw.token('Out');
  class Steps {
    charge() {
      throw new CardDeclined('no funds', { cause: { bank: 'north' } });
    }
    decide(outcome) {
      return decide(outcome, tenants.getStore());
    }
  }
  const steps = {
    charge: { params: [] },
    decide: { params: [tw.settled('charge')], returns: Out },
  };
  for (const [name, step] of Object.entries(steps)) {
    const descriptor = Object.getOwnPropertyDescriptor(Steps.prototype, name);
    tw.TwEntrypoint(step)(Steps.prototype, name, descriptor);
  }
  class Flow extends tw.WorkflowRunner.for({ output: Out }) {}
  class Jobs extends tw.WorkflowQueue.for(Flow) {}
  const context = { capture: () => tenants.getStore(), restore: as };
  const queue = { queue: Jobs, checkpoints: true, classes: [CardDeclined], ...options };
  const app = await startApp({
    imports: [
      tw.TypedWorkflowModule.forFeature({ runner: Flow, context }),
      tw.WorkflowQueueModule.forFeature(queue),
    ],
    providers: [Steps],
  });
  return { app, queue: app.get(Jobs), runner: app.get(Flow) };
}
