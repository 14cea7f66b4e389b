/** A payment service that answers a key it has seen with the payment that it made then. */
export class Gateway {
  private readonly payments = new Map<string, { what: string; isRefunded: boolean }>();
  /** The key of each call of `charge`. */
  readonly keys: string[] = [];
  refundCalls = 0;

  /** Gives the payment's id, which is its key. */
  charge(what: string, key: string): string {
    this.keys.push(key);
    if (!this.payments.has(key)) this.payments.set(key, { what, isRefunded: false });
    return key;
  }

  refund(id: string): void {
    this.refundCalls++;
    this.payments.get(id)!.isRefunded = true;
  }

  /** Each payment in the order in which it was made, as "ann" or "ann refunded". */
  get ledger(): string[] {
    return [...this.payments.values()].map(({ what, isRefunded }) =>
      isRefunded ? `${what} refunded` : what,
    );
  }
}

/** Throws in its first `times` calls, and then gives what it is given. */
export function failing(times = 1) {
  let calls = 0;
  return <T>(...[value]: T[]) => {
    if (++calls <= times) throw new Error('down');
    return value;
  };
}
