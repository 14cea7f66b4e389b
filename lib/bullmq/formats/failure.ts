import * as nest from '@nestjs/common';
import { WorkflowError } from '../../model/errors.js';
import { messageOf } from '../../support/text.js';

/** What of an error travels from the worker to `result()`. */
export interface Failure {
  readonly name: string;
  readonly message: string;
  readonly code?: string | number;
  readonly http?: {
    readonly status: number;
    readonly response: unknown;
    readonly errorCode?: string;
  };
}

export function failureOf(error: unknown): Failure {
  const { name, code } = Object(error) as { name?: unknown; code?: unknown };
  return {
    name: typeof name === 'string' ? name : 'Error',
    message: messageOf(error),
    code: typeof code === 'string' || typeof code === 'number' ? code : undefined,
    http: error instanceof nest.HttpException ? httpPartOf(error) : undefined,
  };
}

export function reviveError({ name, message, code, http }: Failure): Error {
  const error = http
    ? httpException(name, http)
    : name === 'WorkflowError'
      ? new WorkflowError(String(code), message)
      : new Error(message);
  return Object.assign(error, { name, message }, code !== undefined && { code });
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
function httpException(name: string, { status, response, errorCode }: Failure['http'] & {}): Error {
  const { HttpException } = nest;
  const own = (nest as Record<string, unknown>)[name];
  const type = typeof own === 'function' && own.prototype instanceof HttpException && own;
  const args = [response, status, errorCode === undefined ? undefined : { errorCode }];
  return Reflect.construct(HttpException, args, type || HttpException) as Error;
}
