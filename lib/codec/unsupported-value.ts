/** A property name, an index, or a ready piece of path. */
export type PathStep = string | number | { readonly text: string };

export const MAP_KEY: PathStep = { text: '.keys()[…]' };
export const MEMBER: PathStep = { text: '.values()[…]' };
export const ENCODED: PathStep = { text: '.encode()' };

/** Such as "result.lines[2].price". */
export function pathOf(root: string, steps: readonly PathStep[]): string {
  return root + steps.slice(0, 8).map(textOf).join('') + (steps.length > 8 ? '…' : '');
}

// A key that is no identifier is likely data, such as an address, and data stays out of messages.
function textOf(step: PathStep): string {
  if (typeof step === 'object') return step.text;
  if (typeof step === 'number') return `[${step}]`;
  return /^[A-Za-z_$][\w$]{0,39}$/.test(step) ? `.${step}` : '[…]';
}

/** Thrown inside a walk over a value that cannot be keyed or stored. The path grows as it unwinds. */
export class UnsupportedValueError extends Error {
  private readonly steps: PathStep[] = [];
  private fix: string | undefined;

  /** `what` completes "This is …". */
  constructor(
    readonly what: string,
    options?: { fix?: string; cause?: unknown },
  ) {
    super(what, options);
    this.fix = options?.fix;
  }

  /** Adds to the path of an error on its way out. The innermost `fix` is the one that is given. */
  static under(error: unknown, step: PathStep, fix?: string): unknown {
    if (error instanceof UnsupportedValueError) {
      error.steps.unshift(step);
      // For an internal property, such as Luxon's `_zone`, advise a codec for the class that has it.
      const isInternal = typeof step === 'string' && step.startsWith('_');
      error.fix = isInternal ? (fix ?? error.fix) : (error.fix ?? fix);
    }
    return error;
  }

  /** Such as "result.lines[2].price is a function". */
  describe(root: string): string {
    return `${pathOf(root, this.steps)} is ${this.what}`;
  }

  /** Which codec to write or mend, as a sentence after a space. Empty where none would help. */
  get advice(): string {
    return this.fix ? ` ${this.fix}` : '';
  }
}

export function addCodecFor(className: string): string {
  return `Add a codec to "codecs": { type: ${className || 'TheClass'}, encode, decode }.`;
}
