import { isRedisInstance, PRIORITY_LIMIT } from 'bullmq';
import { isRecord } from '../support/objects.js';
import * as is from '../support/option-rules.js';
import type { EnqueueOptions } from './job.js';
import type { QueueWorkerOptions } from './options.js';
import { runnerClassOf } from './workflow-queue.js';

type RulesFor<Options> = Record<keyof Options, is.Rule>;

const isCount = (value: unknown) => Number.isSafeInteger(value) && (value as number) >= 0;
const count = is.rule('a whole number, 0 or more', isCount);
const object = is.rule('an object', isRecord);
const keepJobs = is.group({ age: count, count, limit: is.wholeNumber });
const retention: is.Rule = {
  ...keepJobs,
  ...is.rule(
    'true, false, a number of jobs or { age, count }',
    (value) => typeof value === 'boolean' || isCount(value) || isRecord(value),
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
    (value) => isCount(value) || isRecord(value),
  ),
};

const checkpoints: is.Rule = {
  ...is.group({ acrossChanges: is.flag }),
  ...is.rule(
    'true, false or { acrossChanges }',
    (value) => typeof value === 'boolean' || isRecord(value),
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
export const ENQUEUE_RULES = { id: is.text, ...JOB_RULES };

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
  (isRecord(value) && ['url', 'host', 'path', 'sentinels'].some((key) => value[key]));

const CONNECTION = 'a Redis client, or options with an address: { url } or { host, port }';

export const SETTINGS_RULES: is.Rules = {
  connection: is.required(is.rule(CONNECTION, hasAddress)),
  worker: is.group(WORKER_RULES),
  checkpoints,
  classes: is.classList,
  idScope: is.rule(
    'a function (context) => string, or false',
    (value) => typeof value === 'function' || value === false,
  ),
  defaultJobOptions: is.group(JOB_RULES),
  redisTimeout: is.duration,
  prefix: is.label,
  telemetry: object,
};
export const IDENTITY_RULES: is.Rules = {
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
export const QUEUE_RULES: is.Rules = { ...IDENTITY_RULES, ...SETTINGS_RULES };
/** `checkWorkflows` may run where the environment has no address of Redis. */
export const RULES_WITHOUT_ADDRESS: is.Rules = {
  ...QUEUE_RULES,
  connection: is.required(is.rule(CONNECTION, isRecord)),
};
