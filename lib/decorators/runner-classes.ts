// Lets the graph recognise a runner class without importing the runner, which depends on it.
import type { Class } from '../support/classes.js';

/** A workflow's input and output, as the user wrote them. */
export interface Signature {
  readonly input?: unknown;
  readonly output?: unknown;
}

const signatures = new WeakMap<object, Signature>();

export function declareRunner(runner: Class, signature: Signature): Class {
  signatures.set(runner, signature ?? {});
  return runner;
}

/** What was passed to `WorkflowRunner.for`, or `undefined` if the class is no runner. */
export function declaredSignature(type: Class): Signature | undefined {
  for (let level: unknown = type; level; level = Object.getPrototypeOf(level)) {
    const signature = signatures.get(level);
    if (signature) return signature;
  }
  return undefined;
}
