import { WorkflowError } from '../model/errors.js';

/** A name for a kind of error with few possible values, as `error.type` asks. */
export function errorType(error: unknown): string {
  if (error instanceof WorkflowError) return error.code;
  const name = (error as Partial<Error> | null | undefined)?.name;
  return typeof name === 'string' ? name : '_OTHER';
}
