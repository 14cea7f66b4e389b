import { checkCodecs, codecList } from '../codec/codecs.js';
import { type Report, WorkflowError } from '../model/errors.js';
import type { RunOptions, SharedSettings, WorkflowSettings } from '../model/settings.js';
import { StepContext } from '../model/step-context.js';
import { isRecord } from '../support/objects.js';
import * as is from '../support/option-rules.js';
import { CACHE_RULES } from './check-cache.js';

// Not a group of options: a context may be a provider, with members of its own.
function isContext(value: unknown): boolean {
  if (!isRecord(value)) return false;
  const { restore, capture = restore, bypassCache = restore } = value;
  return [restore, capture, bypassCache].every(is.callback.accepts);
}

export const SHARED_RULES: is.Rules = {
  context: is.rule(
    'false, or an object with restore(captured, run), and perhaps capture() and bypassCache()',
    (value) => value === false || isContext(value),
  ),
  codecs: codecList,
  waitForSteps: is.rule(
    `true, false or ${is.delay.expected}`,
    (value) => is.flag.accepts(value) || is.delay.accepts(value),
  ),
  strict: is.rule("true, false or 'all'", (value) => is.flag.accepts(value) || value === 'all'),
};

export const SETTINGS_RULES: is.Rules = {
  cache: is.group(CACHE_RULES),
  concurrency: is.limit,
  timeout: is.duration,
  ...SHARED_RULES,
};

/** Checks options among which are the shared settings. */
export function checkSettings(
  options: unknown,
  rules: is.Rules,
  owner: string,
  report: Report,
): void {
  is.checkOptions(options, rules, owner, report);
  if (isRecord(options) && 'codecs' in rules) checkCodecs(options.codecs, owner, report);
}

/** The settings among a workflow's options, with the app's where it has none of its own. */
export function settingsIn(own: WorkflowSettings, app: SharedSettings = {}): WorkflowSettings {
  const codecs = [app.codecs, own.codecs].filter(Array.isArray).flat() as SharedSettings['codecs'];
  return {
    cache: own.cache,
    concurrency: own.concurrency,
    timeout: own.timeout,
    context: own.context ?? app.context,
    codecs,
    waitForSteps: own.waitForSteps ?? app.waitForSteps,
    strict: own.strict ?? app.strict,
  };
}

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
