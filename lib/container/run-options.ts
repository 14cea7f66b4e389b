import { WorkflowError } from '../model/errors.js';
import { isRecord } from '../model/option-rules.js';
import type { RunOptions } from '../model/settings.js';

/** Catches the slips that would otherwise leave a run deaf to its caller's abort. */
export function checkRunOptions(options: RunOptions, workflow: string): void {
  const isSignal = (value: unknown) =>
    isRecord(value) && typeof value.addEventListener === 'function';
  const given: unknown = options;
  if (isRecord(given) && !isSignal(given) && (!given.signal || isSignal(given.signal))) return;
  throw new WorkflowError(
    'INVALID_INPUT',
    `Workflow "${workflow}" was given options that it cannot use. ` +
      'Call run(input, { signal }), where signal is an AbortSignal.',
  );
}
