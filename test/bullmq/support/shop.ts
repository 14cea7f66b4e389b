import { startQueue, uniqueName } from './harness.js';
import { Checkout, Hold, Line, Order, Payment, Receipt, Shop } from './shop-workflow.js';

export * from './shop-workflow.js';

export const STEPS = ['Shop.lines', 'Shop.hold', 'Shop.pay', 'Shop.receipt'];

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

  async play(call: string, signal: AbortSignal, _firstSku?: string) {
    this.calls.push(call);
    return this.on[call]?.(signal);
  }

  once(call: string, act: (signal: AbortSignal) => unknown) {
    this.on[call] = (signal) => (delete this.on[call], act(signal));
  }
}

export const fail = (message: string) => () => Promise.reject(new Error(message));

/** One queue of the shop. Each `start()` is another app on it, with a script of its own. */
export function shopOn({ connection }, shared = {}) {
  const name = uniqueName();
  const options = { name, connection, ...shared };
  async function start(own = {}, script = new Script()) {
    const providers = [Shop, { provide: 'script', useValue: script }];
    return { ...(await startQueue(Checkout, providers, { ...options, ...own })), script };
  }
  return { name, connection, options, start, keyOf: (id: string) => `bull:${name}:id-${id}` };
}
