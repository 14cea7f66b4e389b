import { WorkflowError } from '../model/errors.js';
import type { RunOptions } from '../model/settings.js';
import { StepContext } from '../model/step-context.js';
import { isRecord } from '../support/option-rules.js';

/** Catches the slips that would leave a run deaf to its caller's abort, or fail deep in Nest. */
export function checkRunOptions(options: RunOptions, workflow: string): void {
  const fix = fixFor(options);
  if (fix === undefined) return;
  const what = `Workflow "${workflow}" was given options that it cannot use.`;
  throw new WorkflowError('INVALID_INPUT', `${what} ${fix}`);
}

function fixFor(options: unknown): string | undefined {
  if (options instanceof StepContext) return 'Call run(input, { parent: context }).';
  if (!isRecord(options) || isSignal(options) || (options.signal && !isSignal(options.signal))) {
    return 'Call run(input, { signal }), where signal is an AbortSignal. Give a tuple as one array.';
  }
  if (options.contextId && !isRecord(options.contextId)) {
    return '"contextId" is the object that ContextIdFactory gives.';
  }
  if (options.cache !== undefined && options.cache !== 'bypass' && options.cache !== 'refresh') {
    return `"cache" is 'bypass' or 'refresh'.`;
  }
  if (options.parent !== undefined && !(options.parent instanceof StepContext)) {
    return '"parent" is the StepContext that the calling step takes as a parameter.';
  }
  return undefined;
}

function isSignal(value: unknown): boolean {
  return isRecord(value) && typeof value.addEventListener === 'function';
}
