/** Thrown inside a walk over a value that cannot be keyed or stored. The path grows as it unwinds. */
export class UnsupportedValueError extends Error {
  private readonly steps: string[] = [];

  /** `what` completes "This is …". */
  constructor(readonly what: string) {
    super(what);
  }

  /** Adds a property name, an index or a ready piece of path to an error on its way out. */
  static under(error: unknown, step: string | number | { text: string }): unknown {
    if (error instanceof UnsupportedValueError) error.steps.unshift(textOf(step));
    return error;
  }

  /** Such as "result.lines[2].price is a function". */
  describe(root: string): string {
    const steps = this.steps.length > 8 ? [...this.steps.slice(0, 8), '…'] : this.steps;
    return `${root}${steps.join('')} is ${this.what}`;
  }
}

export const MAP_KEY = { text: '.keys()[…]' };
export const MEMBER = { text: '.values()[…]' };

// A key that is no identifier is likely data, such as an address, and data stays out of messages.
function textOf(step: string | number | { text: string }): string {
  if (typeof step === 'object') return step.text;
  if (typeof step === 'number') return `[${step}]`;
  return /^[A-Za-z_$][\w$]{0,39}$/.test(step) ? `.${step}` : '[…]';
}
