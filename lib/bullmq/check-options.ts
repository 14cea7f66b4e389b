import { isRedisInstance, PRIORITY_LIMIT } from 'bullmq';
import { type Problem, reportTo, WorkflowError, WorkflowGraphError } from '../model/errors.js';
import * as is from '../support/option-rules.js';
import type { EnqueueOptions } from './job.js';
import type {
  QueueWorkerOptions,
  WorkflowQueueAsyncOptions,
  WorkflowQueueOptions,
} from './options.js';
import { runnerClassOf } from './workflow-queue.js';

type RulesFor<Options> = Record<keyof Options, is.Rule>;

const isCount = (value: unknown) => Number.isSafeInteger(value) && (value as number) >= 0;
const count = is.rule('a whole number, 0 or more', isCount);
const object = is.rule('an object', is.isRecord);
const keepJobs = is.group({ age: count, count, limit: is.wholeNumber });
const retention: is.Rule = {
  ...keepJobs,
  ...is.rule(
    'true, false, a number of jobs or { age, count }',
    (value) => typeof value === 'boolean' || isCount(value) || is.isRecord(value),
  ),
};
const backoff: is.Rule = {
  ...is.group({
    type: is.required(is.label),
    delay: count,
    jitter: is.numberRule('a number from 0 to 1', (value) => value >= 0 && value <= 1),
  }),
  ...is.rule(
    'a whole number of milliseconds or { type, delay }',
    (value) => isCount(value) || is.isRecord(value),
  ),
};

const JOB_RULES: RulesFor<Omit<EnqueueOptions, 'id'>> = {
  attempts: count,
  backoff,
  delay: is.numberRule('a number of milliseconds, 0 or more', (ms) => ms >= 0 && ms < Infinity),
  priority: is.numberRule(
    `a whole number from 0 to ${PRIORITY_LIMIT}`,
    (value) => isCount(value) && value <= PRIORITY_LIMIT,
  ),
  lifo: is.flag,
  removeOnComplete: retention,
  removeOnFail: retention,
  sizeLimit: is.wholeNumber,
  stackTraceLimit: count,
};
const ENQUEUE_RULES = { id: is.text, ...JOB_RULES };

const WORKER_RULES: RulesFor<QueueWorkerOptions> = {
  concurrency: is.wholeNumber,
  limiter: is.group({ max: is.required(is.wholeNumber), duration: is.required(is.duration) }),
  lockDuration: is.wholeNumber,
  lockRenewTime: is.duration,
  stalledInterval: is.wholeNumber,
  maxStalledCount: count,
  maxStartedAttempts: count,
  removeOnComplete: keepJobs,
  removeOnFail: keepJobs,
  settings: object,
  metrics: object,
  name: is.label,
  drainDelay: is.numberRule('a number of seconds above 0', (value) => value > 0),
  runRetryDelay: is.delay,
  maximumRateLimitDelay: is.duration,
  skipLockRenewal: is.flag,
  skipStalledCheck: is.flag,
  skipVersionCheck: is.flag,
};

// Given no address, BullMQ would try whatever listens on this machine's port 6379.
const hasAddress = (value: unknown) =>
  isRedisInstance(value) ||
  (is.isRecord(value) && ['url', 'host', 'path', 'sentinels'].some((key) => value[key]));

const SETTINGS_RULES: is.Rules = {
  connection: is.required(
    is.rule('a Redis client, or options with an address: { url } or { host, port }', hasAddress),
  ),
  worker: is.group(WORKER_RULES),
  checkpoints: is.flag,
  classes: is.classList,
  defaultJobOptions: is.group(JOB_RULES),
  redisTimeout: is.duration,
  prefix: is.label,
  telemetry: object,
};
const IDENTITY_RULES: is.Rules = {
  queue: is.required(
    is.rule(
      'a class that extends WorkflowQueue.for(runner), where runner is a class that extends ' +
        'WorkflowRunner.for({ input, output }). An undefined class comes from a circular import',
      (value) => runnerClassOf(value) !== undefined,
    ),
  ),
  name: is.required(
    is.rule(
      'a string that is not empty, without ":"',
      (value) => typeof value === 'string' && /^[^:]+$/.test(value),
    ),
  ),
};
const ASYNC_RULES: is.Rules = {
  ...IDENTITY_RULES,
  imports: is.rule('an array of modules', Array.isArray),
  inject: is.rule('an array of tokens', Array.isArray),
  useFactory: is.callback,
  useClass: is.callback,
  useExisting: is.callback,
};

const FOR_FEATURE = 'WorkflowQueueModule.forFeature()';

// Each of these throws a `WorkflowGraphError` that lists every fault.

export function checkIdentity(options: WorkflowQueueOptions): void {
  const identity = { queue: options?.queue, name: options?.name };
  refuse(options, problemsOf(identity, IDENTITY_RULES, FOR_FEATURE));
}

export function checkQueueOptions(options: WorkflowQueueOptions): void {
  const rules = { ...IDENTITY_RULES, ...SETTINGS_RULES };
  refuse(options, settingsProblemsOf(options, rules, FOR_FEATURE));
}

export function checkAsyncOptions(options: WorkflowQueueAsyncOptions): void {
  const owner = 'WorkflowQueueModule.forFeatureAsync()';
  const problems = problemsOf(withoutUrl(options), ASYNC_RULES, owner);
  const sources = [options?.useFactory, options?.useClass, options?.useExisting];
  if (sources.filter(Boolean).length !== 1) {
    const fix = 'Give one of "useFactory", "useClass" and "useExisting".';
    reportTo(problems, '')('INVALID_OPTIONS', `${owner} needs one source of settings.`, fix);
  }
  refuse(options, problems);
}

export function checkSettings(options: WorkflowQueueAsyncOptions, settings: unknown): void {
  const owner = `the settings factory of queue "${options.name}"`;
  refuse(options, settingsProblemsOf(settings, SETTINGS_RULES, owner));
}

export function checkEnqueueOptions(options: EnqueueOptions, queue: string): void {
  const problems = problemsOf(options, ENQUEUE_RULES, `enqueue() on queue "${queue}"`);
  if (problems.length === 0) return;
  const lines = problems.map(({ what, fixes }) => [what, ...fixes].join(' '));
  throw new WorkflowError('INVALID_INPUT', lines.join('\n'));
}

function settingsProblemsOf(settings: unknown, rules: is.Rules, owner: string): Problem[] {
  const problems = problemsOf(withoutUrl(settings), rules, owner);
  if (is.isRecord(settings) && hasKeyPrefix(settings.connection)) {
    const what = `Option "connection" of ${owner} has a "keyPrefix", which BullMQ cannot work with.`;
    reportTo(problems, '')('INVALID_OPTIONS', what, 'Leave it out, and set the option "prefix".');
  }
  return problems;
}

/** In options, in their URL, or in a client. */
function hasKeyPrefix(connection: unknown): boolean {
  if (!is.isRecord(connection)) return false;
  const { keyPrefix, url, options } = connection;
  return (
    !!keyPrefix ||
    (typeof url === 'string' && /[?&]keyPrefix=[^&]/.test(url)) ||
    hasKeyPrefix(options)
  );
}

function problemsOf(options: unknown, rules: is.Rules, owner: string): Problem[] {
  const problems: Problem[] = [];
  is.checkOptions(options, rules, owner, reportTo(problems, ''));
  return problems;
}

function refuse(options: { queue?: unknown } | undefined, problems: Problem[]): void {
  if (problems.length === 0) return;
  const workflow = runnerClassOf(options?.queue)?.name ?? 'Workflow';
  throw new WorkflowGraphError(problems.map((problem) => ({ ...problem, workflow })));
}

/** A refused value is shown in the message, and a URL may hold a password. */
function withoutUrl(options: unknown): unknown {
  const isUrl = is.isRecord(options) && typeof options.connection === 'string';
  return isUrl ? { ...options, connection: 'redis://…' } : options;
}
