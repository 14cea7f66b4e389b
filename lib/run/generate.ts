import { generate } from '../support/generate.js';

/** Past this, the machine code of a function per step costs more than it saves. */
const MAX_GENERATED_STEPS = 64;

/** Compiles a function for one step. Gives `undefined` if the plan is too large, or if it may not. */
export function generateForStep<F>(
  source: string,
  scope: Record<string, unknown>,
  planSize: number,
): F | undefined {
  return planSize > MAX_GENERATED_STEPS ? undefined : generate<F>(source, scope);
}
