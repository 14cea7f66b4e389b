import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from '@jest/globals';
import { WorkflowError, WorkflowGraphError } from 'nestjs-typed-workflow';

/** Compares with golden/<name>.txt beside the test. `UPDATE_GOLDEN=1` writes the file first. */
export function expectGolden(name: string, text: string): void {
  const file = join(dirname(expect.getState().testPath!), 'golden', `${name}.txt`);
  if (process.env.UPDATE_GOLDEN) {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, `${text}\n`);
  }
  expect(`${text}\n`).toBe(readFileSync(file, 'utf8').replaceAll('\r\n', '\n'));
}

/** What `work` throws or rejects with. */
export async function errorOf(work: () => unknown) {
  try {
    await work();
  } catch (error) {
    return error as WorkflowGraphError;
  }
  throw new Error(`This did not fail: ${work}`);
}

export async function problemCodesOf(work: () => unknown): Promise<string[]> {
  const error = await errorOf(work);
  expect(error).toBeInstanceOf(WorkflowGraphError);
  return error.problems.map(({ code }) => code);
}

/** Each case must fail with `code`, as an error or as a problem, and with the golden message. */
export async function expectMessages(
  name: string,
  code: string,
  cases: Record<string, () => unknown>,
): Promise<void> {
  const sections: string[] = [];
  for (const [title, work] of Object.entries(cases)) {
    const error = await errorOf(work);
    if (!(error instanceof WorkflowError)) throw error;
    const codes = [error, ...(error.problems ?? [])].map(({ code }) => code);
    expect({ [title]: codes }).toEqual({ [title]: expect.arrayContaining([code]) });
    sections.push(`=== ${title}\n\n${error.message}`);
  }
  expectGolden(name, sections.join('\n\n'));
}
