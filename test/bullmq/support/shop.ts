import { Inject, Injectable } from '@nestjs/common';
import { each, listOf, ModelWrapper, TwEntrypoint, WorkflowRunner } from 'nestjs-typed-workflow';
import { startQueue, uniqueName } from './harness.js';

export class Line {
  constructor(readonly sku: string) {}
}
export class Order {
  constructor(readonly lines: Line[]) {}
}
export class Hold extends ModelWrapper<string, 'Hold'> {}
export class Payment extends ModelWrapper<bigint, 'Payment'> {}
export class Receipt {
  constructor(
    readonly holds: Hold[],
    readonly payment: Payment,
    readonly at: Date,
  ) {}
}
export class Checkout extends WorkflowRunner.for({ input: Order, output: Receipt }) {}

export const orderOf = (...skus: string[]) => new Order(skus.map((sku) => new Line(sku)));
export const receiptOf = (...skus: string[]) =>
  new Receipt(
    skus.map((sku) => new Hold(sku)),
    new Payment(BigInt(skus.length * 100)),
    new Date(0),
  );

/** Notes every call, and lets a test decide how one goes. */
export class Script {
  readonly calls: string[] = [];
  readonly on: Record<string, (signal: AbortSignal) => unknown> = {};

  async play(call: string, signal: AbortSignal) {
    this.calls.push(call);
    return this.on[call]?.(signal);
  }

  once(call: string, act: (signal: AbortSignal) => unknown) {
    this.on[call] = (signal) => (delete this.on[call], act(signal));
  }
}

@Injectable()
export class Shop {
  constructor(@Inject(Script) private readonly script: Script) {}

  @TwEntrypoint({ returns: listOf(Line) })
  lines(order: Order): Line[] {
    return order.lines;
  }

  @TwEntrypoint({
    params: [each(Line), AbortSignal],
    returns: Hold,
    compensate: 'release',
    concurrency: 1,
  })
  async hold(line: Line, signal: AbortSignal): Promise<Hold> {
    await this.script.play(`hold ${line.sku}`, signal);
    return new Hold(line.sku);
  }

  release(hold: Hold, line: Line, signal: AbortSignal) {
    const isIntact = hold instanceof Hold && line instanceof Line && hold.value === line.sku;
    return this.script.play(isIntact ? `release ${line.sku}` : 'release something else', signal);
  }

  @TwEntrypoint({ params: [listOf(Hold), AbortSignal], returns: Payment, compensate: 'refund' })
  async pay(holds: Hold[], signal: AbortSignal): Promise<Payment> {
    const scripted = (await this.script.play('pay', signal)) as Payment | undefined;
    return scripted ?? new Payment(BigInt(holds.length * 100));
  }

  refund(_payment: Payment, _holds: Hold[], signal: AbortSignal) {
    return this.script.play('refund', signal);
  }

  @TwEntrypoint({ params: [listOf(Hold), Payment, AbortSignal], returns: Receipt })
  async receipt(holds: Hold[], payment: Payment, signal: AbortSignal): Promise<Receipt> {
    const scripted = (await this.script.play('receipt', signal)) as Receipt | undefined;
    return scripted ?? new Receipt(holds, payment, new Date(0));
  }
}

export const STEPS = ['Shop.lines', 'Shop.hold', 'Shop.pay', 'Shop.receipt'];

/** One queue of the shop. Each `start()` is another app on it, with a script of its own. */
export function shopOn({ connection }, shared = {}) {
  const name = uniqueName();
  async function start(options = {}, script = new Script()) {
    const providers = [Shop, { provide: Script, useValue: script }];
    const all = { name, connection, ...shared, ...options };
    return { ...(await startQueue(Checkout, providers, all)), script };
  }
  return { name, connection, start, keyOf: (id: string) => `bull:${name}:id-${id}` };
}

export const fail = (message: string) => () => Promise.reject(new Error(message));
