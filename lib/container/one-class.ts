// Tells a class that can only be a whole workflow from a runner class that merely has steps.
// The second kind can also be a plain component of another workflow.
import { declaredSteps, type StepDeclaration } from '../decorators/declarations.js';
import { Results } from '../model/results.js';
import type { Class } from '../support/classes.js';
import { isRecord } from '../support/objects.js';
import { signatureOf } from './workflow-runner.js';

/** Whether a runner class names its own steps, in its output or through `Results`. */
export function namesOwnSteps(runner: Class): boolean {
  return hasStepName(signatureOf(runner).output) || declaredSteps(runner).some(takesResults);
}

/** Whether an output is a step's name, or has one inside a tuple or a derived source. */
export function hasStepName(output: unknown): boolean {
  if (Array.isArray(output)) return output.some(hasStepName);
  return isRecord(output) ? hasStepName(output.of ?? output.optional) : typeof output === 'string';
}

function takesResults({ options, paramTypes = [], paramSources }: StepDeclaration): boolean {
  return [options?.params, paramTypes, [...paramSources.values()]].flat().includes(Results);
}
