import { exactCopyOf } from '../codec/copy.js';
import { UnsupportedValueError } from '../codec/unsupported-value.js';
import type { ValueCodec } from '../model/value-codec.js';
import { messageOf } from '../support/text.js';
import type { Reporter } from './reporter.js';

export const UNCOPYABLE = Symbol('uncopyable');

/**
 * `cache.copy`. A result is copied once when it is made, so that the steps cannot change it later.
 * That copy is stored and never handed out: each caller gets a copy of it.
 */
export class Copies {
  constructor(
    private readonly codecs: readonly ValueCodec[] | undefined,
    private readonly reporter: Reporter,
  ) {}

  /** Gives `UNCOPYABLE` in place of throwing, and logs each cause once. */
  of(value: unknown): unknown {
    try {
      return exactCopyOf(value, this.codecs);
    } catch (error) {
      this.report(error);
      return UNCOPYABLE;
    }
  }

  private report(error: unknown): void {
    const isUnsupported = error instanceof UnsupportedValueError;
    const why = isUnsupported ? `${error.describe('result')}.${error.advice}` : messageOf(error);
    this.reporter.failed('write', error);
    this.reporter.warnOnce(
      `uncopyable ${isUnsupported ? error.what : ''}`,
      'gives each caller a run of its own, and stores nothing, for a result that "cache.copy" ' +
        `cannot copy: ${why}`,
    );
  }
}
