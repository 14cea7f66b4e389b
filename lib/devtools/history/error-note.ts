import { WorkflowError } from '../../model/errors.js';
import { messageOf } from '../../support/text.js';

const LONGEST_NAME = 80;
const LONGEST_MESSAGE = 500;

/** What is kept of an error. The error itself could hold on to a request, or anything else. */
export interface ErrorNote {
  readonly name: string;
  readonly message: string;
}

export function noteOf(error: unknown): ErrorNote {
  try {
    const name = error instanceof WorkflowError ? error.code : (error as Error | undefined)?.name;
    return {
      name: typeof name === 'string' ? copyOf(name, LONGEST_NAME) : 'Error',
      message: copyOf(messageOf(error), LONGEST_MESSAGE),
    };
  } catch {
    return { name: 'Error', message: 'Its message cannot be read.' };
  }
}

// A mere slice would keep the whole string alive.
function copyOf(text: string, longest: number): string {
  return Buffer.from(text.length > longest ? `${text.slice(0, longest)}…` : text).toString();
}
