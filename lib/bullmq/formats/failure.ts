import * as nest from '@nestjs/common';
import { WorkflowError } from '../../model/errors.js';
import { isRecord } from '../../support/objects.js';
import { messageOf } from '../../support/text.js';

export const MAX_CAUSES = 32;

/** The parts of an error that travel from the worker to `result()`. */
export interface Failure {
  readonly name: string;
  readonly message: string;
  readonly code?: string | number;
  readonly http?: {
    readonly status: number;
    readonly response: unknown;
    readonly errorCode?: string;
  };
  readonly cause?: Failure | string | number | boolean;
}

/** `outer` has the errors that this one is a cause of, so that a cycle of causes ends. */
export function failureOf(error: unknown, outer: readonly unknown[] = []): Failure {
  const read = (key: string) => propertyOf(error, key);
  const [name, message, code, cause] = ['name', 'message', 'code', 'cause'].map(read);
  return {
    name: typeof name === 'string' ? name : 'Error',
    message: messageOf(isRecord(error) ? { name, message } : error),
    code: typeof code === 'string' || typeof code === 'number' ? code : undefined,
    http: error instanceof nest.HttpException ? httpPartOf(error) : undefined,
    cause: causeOf(cause, [...outer, error]),
  };
}

/** Anything can be thrown, and a getter that throws must not keep a job from being undone. */
export function propertyOf(error: unknown, key: string): unknown {
  try {
    return (Object(error) as Record<string, unknown>)[key];
  } catch {
    return undefined;
  }
}

export function isFailure(stored: unknown): stored is Failure {
  return isRecord(stored) && typeof stored.name === 'string' && typeof stored.message === 'string';
}

export function reviveError({ name, message, code, http, cause }: Failure): Error {
  const error = http
    ? httpException(name, http)
    : name === 'WorkflowError'
      ? new WorkflowError(String(code), message)
      : new Error(message);
  if (cause !== undefined) {
    const value = isFailure(cause) ? reviveError(cause) : cause;
    Object.defineProperty(error, 'cause', { value, writable: true, configurable: true });
  }
  return Object.assign(error, { name, message }, code !== undefined && { code });
}

function causeOf(cause: unknown, outer: readonly unknown[]): Failure['cause'] {
  if (cause === undefined || cause === null) return undefined;
  if (typeof cause === 'string' || typeof cause === 'number' || typeof cause === 'boolean') {
    return cause;
  }
  return outer.length > MAX_CAUSES || outer.includes(cause) ? undefined : failureOf(cause, outer);
}

function httpPartOf(error: nest.HttpException): Failure['http'] {
  const part = {
    status: error.getStatus(),
    errorCode: (error as { errorCode?: string }).errorCode,
  };
  try {
    // As JSON, which is how Nest would have sent it.
    return { ...part, response: JSON.parse(JSON.stringify(error.getResponse())) };
  } catch {
    return { ...part, response: error.message };
  }
}

/** Nest's own exceptions come back as their class, so that `@Catch(NotFoundException)` works. */
export function httpException(
  name: string,
  { status, response, errorCode }: Failure['http'] & {},
): Error {
  const { HttpException } = nest;
  const own = (nest as Record<string, unknown>)[name];
  const type = typeof own === 'function' && own.prototype instanceof HttpException && own;
  const args = [response, status, errorCode === undefined ? undefined : { errorCode }];
  return Reflect.construct(HttpException, args, type || HttpException) as Error;
}
