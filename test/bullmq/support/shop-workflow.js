// Plain JavaScript, so that child processes can load it too.
import { Inject } from '@nestjs/common';
import { each, listOf, ModelWrapper, TwEntrypoint, WorkflowRunner } from 'nestjs-typed-workflow';

export class Line {
  constructor(sku) {
    this.sku = sku;
  }
}
export class Order {
  constructor(lines) {
    this.lines = lines;
  }
}
export class Hold extends ModelWrapper {}
export class Payment extends ModelWrapper {}
export class Receipt {
  constructor(holds, payment, at) {
    Object.assign(this, { holds, payment, at });
  }
}
export class Checkout extends WorkflowRunner.for({ input: Order, output: Receipt }) {}

/** Each step asks a script how it goes. */
export class Shop {
  constructor(script) {
    this.script = script;
  }

  lines(order) {
    return order.lines;
  }

  async hold(line, signal) {
    await this.script.play(`hold ${line.sku}`, signal);
    return new Hold(line.sku);
  }

  release(hold, line, signal) {
    const isIntact = hold instanceof Hold && line instanceof Line && hold.value === line.sku;
    return this.script.play(isIntact ? `release ${line.sku}` : 'release something else', signal);
  }

  async pay(holds, signal) {
    const scripted = await this.script.play('pay', signal, holds[0]?.value);
    return scripted ?? new Payment(BigInt(holds.length * 100));
  }

  refund(_payment, _holds, signal) {
    return this.script.play('refund', signal);
  }

  async receipt(holds, payment, signal) {
    const scripted = await this.script.play('receipt', signal, holds[0]?.value);
    return scripted ?? new Receipt(holds, payment, new Date(0));
  }
}

const steps = {
  lines: { params: [Order], returns: listOf(Line) },
  hold: { params: [each(Line), AbortSignal], returns: Hold, compensate: 'release', concurrency: 1 },
  pay: { params: [listOf(Hold), AbortSignal], returns: Payment, compensate: 'refund' },
  receipt: { params: [listOf(Hold), Payment, AbortSignal], returns: Receipt },
};
for (const [method, options] of Object.entries(steps)) {
  const descriptor = Object.getOwnPropertyDescriptor(Shop.prototype, method);
  TwEntrypoint(options)(Shop.prototype, method, descriptor);
}
Inject('script')(Shop, undefined, 0);
