import { type Problem, reportTo, WorkflowError, WorkflowGraphError } from '../model/errors.js';
import { ASYNC_RULES, checkOneSource } from '../nest/async-options.js';
import type { Class } from '../support/classes.js';
import { isRecord } from '../support/objects.js';
import * as is from '../support/option-rules.js';
import type { EnqueueOptions } from './job.js';
import {
  ENQUEUE_RULES,
  IDENTITY_RULES,
  QUEUE_RULES,
  RULES_WITHOUT_ADDRESS,
  SETTINGS_RULES,
} from './option-rules.js';
import type { QueueIdentity, WorkflowQueueAsyncOptions, WorkflowQueueOptions } from './options.js';
import { runnerClassOf } from './workflow-queue.js';

const FOR_FEATURE = 'WorkflowQueueModule.forFeature()';

// Each check throws a `WorkflowGraphError` that lists every fault.

export function checkIdentity(options: WorkflowQueueOptions): void {
  const identity = { queue: options?.queue, name: options?.name };
  refuse(options, problemsOf(identity, IDENTITY_RULES, FOR_FEATURE));
}

export function checkQueueOptions(options: WorkflowQueueOptions): void {
  refuse(options, settingsProblemsOf(options, QUEUE_RULES, FOR_FEATURE, options.name));
}

export function checkAsyncOptions(options: WorkflowQueueAsyncOptions): void {
  const owner = 'WorkflowQueueModule.forFeatureAsync()';
  const problems = problemsOf(withoutUrl(options), { ...IDENTITY_RULES, ...ASYNC_RULES }, owner);
  checkOneSource(options, owner, reportTo(problems, ''));
  refuse(options, problems);
}

export function checkSettings(options: WorkflowQueueAsyncOptions, settings: unknown): void {
  const owner = `the settings factory of queue "${options.name}"`;
  refuse(options, settingsProblemsOf(settings, SETTINGS_RULES, owner, options.name));
}

/** `registrations` counts the workflows of the app that have the queue's runner. */
export function checkRunner({ queue }: QueueIdentity, registrations: number): void {
  refuse({ queue }, runnerProblemsOf(queue, registrations));
}

/** For `checkWorkflows`: what start-up would refuse, except that Redis needs no address. */
export function problemsOfQueue(
  options: QueueIdentity,
  hasSettings: boolean,
  runners: readonly Class[],
): Problem[] {
  const { queue, name } = options;
  const registrations = runners.filter((runner) => runner === runnerClassOf(queue)).length;
  return named(options, [
    ...(hasSettings ? settingsProblemsOf(options, RULES_WITHOUT_ADDRESS, FOR_FEATURE, name) : []),
    ...runnerProblemsOf(queue, registrations),
  ]);
}

export function checkEnqueueOptions(options: EnqueueOptions, queue: string): void {
  const problems = problemsOf(options, ENQUEUE_RULES, `enqueue() on queue "${queue}"`);
  if (problems.length === 0) return;
  const lines = problems.map(({ what, fixes }) => [what, ...fixes].join(' '));
  throw new WorkflowError('INVALID_INPUT', lines.join('\n'));
}

function runnerProblemsOf(queue: Class, registrations: number): Problem[] {
  if (registrations === 1) return [];
  const runner = runnerClassOf(queue)!.name;
  const [fault, fix] =
    registrations === 0
      ? [
          'no module registers',
          `Import TypedWorkflowModule.forFeature({ runner: ${runner} }) somewhere, ` +
            'also in a process that only enqueues.',
        ]
      : [`is registered ${registrations} times`, 'Give each workflow a runner class of its own.'];
  const what = `${queue.name} is a queue for ${runner}, which ${fault}.`;
  return [{ code: 'INVALID_OPTIONS', workflow: runner, what, fixes: [fix] }];
}

function settingsProblemsOf(
  settings: unknown,
  rules: is.Rules,
  owner: string,
  name: string,
): Problem[] {
  const problems = problemsOf(withoutUrl(settings), rules, owner);
  if (isRecord(settings) && hasKeyPrefix(settings.connection)) {
    const what = `Option "connection" of ${owner} has a "keyPrefix", which BullMQ cannot work with.`;
    reportTo(problems, '')('INVALID_OPTIONS', what, 'Leave it out, and set the option "prefix".');
  }
  if (isRecord(settings) && lacksHashTag(settings, name)) {
    reportTo(problems, '')(
      'INVALID_OPTIONS',
      `Option "connection" of ${owner} is a cluster client, and "prefix" has no hash tag.`,
      `All keys of a queue must be in one slot. Set prefix: '{${name}}' in every process.`,
    );
  }
  return problems;
}

/** A hash tag is what stands between a key's first `{` and the next `}`, and may not be empty. */
function lacksHashTag({ connection, prefix }: Record<string, unknown>, name: string): boolean {
  const isCluster = isRecord(connection) && connection.isCluster === true;
  return isCluster && !/^[^{]*\{[^}]+\}/.test(`${String(prefix)}:${name}`);
}

/** A `keyPrefix` may be in the options, in their URL, or in the options of a client. */
function hasKeyPrefix(connection: unknown): boolean {
  if (!isRecord(connection)) return false;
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
  if (problems.length > 0) throw new WorkflowGraphError(named(options, problems));
}

function named(options: { queue?: unknown } | undefined, problems: Problem[]): Problem[] {
  const workflow = runnerClassOf(options?.queue)?.name ?? 'Workflow';
  return problems.map((problem) => ({ ...problem, workflow }));
}

/** Hides a URL that was given as `connection`. The message would show it, with its password. */
function withoutUrl(options: unknown): unknown {
  const isUrl = isRecord(options) && typeof options.connection === 'string';
  return isUrl ? { ...options, connection: 'redis://…' } : options;
}
