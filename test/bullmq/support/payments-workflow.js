// Plain JavaScript, so that child processes can load it too.
import { Inject } from '@nestjs/common';
import { UnrecoverableError } from 'bullmq';
import {
  each,
  listOf,
  StepContext,
  token,
  TwEntrypoint,
  WorkflowRunner,
} from 'nestjs-typed-workflow';

const NAMES = ['Order', 'Line', 'Hold', 'Payment', 'Label', 'Parcel'];
const [Order, Line, Hold, Payment, Label, Parcel] = NAMES.map((name) => token(name));

/** Graph 2 adds `audit`, and gives `label` another source. Each call gives its idempotency key. */
export function paymentsWorkflow(graph) {
  class Steps {
    constructor(script) {
      this.script = script;
    }

    async call(job, method, { step, index, idempotencyKey: key }, result) {
      await this.script.play(JSON.stringify({ job, method, step, index, key, result, graph }));
      return key;
    }

    lines() {
      return [0, 1, 2];
    }

    hold(job, _line, context) {
      return this.call(job, 'hold', context);
    }

    release(hold, job, _line, context) {
      return this.call(job, 'undo', context, hold);
    }

    charge(job, _holds, context) {
      return this.call(job, 'charge', context);
    }

    refund(payment, job, _holds, context) {
      return this.call(job, 'undo', context, payment);
    }

    label(job, context) {
      return this.call(job, 'label', context);
    }

    audit(job, _payment, context) {
      return this.call(job, 'audit', context);
    }

    ship(job, _payment, context) {
      return this.call(job, 'ship', context).catch((error) => {
        throw error.message === 'for good' ? new UnrecoverableError(error.message) : error;
      });
    }
  }

  const steps = {
    lines: { params: [], returns: listOf(Line) },
    hold: { params: [Order, each(Line), StepContext], returns: Hold, compensate: 'release' },
    charge: { params: [Order, listOf(Hold), StepContext], returns: Payment, compensate: 'refund' },
    label: { params: [Order, StepContext, ...(graph === 2 ? [listOf(Line)] : [])], returns: Label },
    ship: { params: [Order, Payment, StepContext], returns: Parcel },
    ...(graph === 2 && { audit: { params: [Order, Payment, StepContext] } }),
  };
  for (const [method, options] of Object.entries(steps)) {
    const descriptor = Object.getOwnPropertyDescriptor(Steps.prototype, method);
    TwEntrypoint(options)(Steps.prototype, method, descriptor);
  }
  Inject('script')(Steps, undefined, 0);
  class Flow extends WorkflowRunner.for({ input: Order, output: [Payment, Parcel, Label] }) {}
  return { Flow, Steps };
}
