// Turns the pattern of a `Results` parameter into a source.
import { declaredSteps, type StepDeclaration } from '../decorators/declarations.js';
import {
  readParameters,
  type WrittenProperty,
} from '../decorators/parameter-list/read-parameters.js';
import { declaredSignature } from '../decorators/runner-classes.js';
import type { DeclaredSource } from './links.js';
import type { Place } from './read-types.js';

type Refusal = [what: string, ...fixes: string[]];

/** What tsc, SWC, Babel and esbuild put in the place of `async` below ES2017. */
const ASYNC_HELPER = /__awaiter|_?async_?to_?generator|__async\b/i;
const NAME_EACH = 'Name each step that it takes, as in ({ user, link }: Results<TheClass>).';

/** The source, or `undefined` once it has reported what is wrong. */
export function readResults(
  step: StepDeclaration,
  index: number,
  { subject, report }: Place,
): DeclaredSource | undefined {
  const pattern = patternOf(step, index);
  if (Array.isArray(pattern)) {
    const [what, ...fixes] = pattern;
    report('INVALID_OPTIONS', `${subject} takes Results, but ${what}.`, ...fixes);
    return undefined;
  }
  const of = [...pattern].map(([method, hasDefault]): DeclaredSource => {
    if (isInput(step, method)) return { kind: 'input' };
    const source = { kind: 'step', component: undefined, method, asReturned: true } as const;
    return hasDefault ? { kind: 'maybe', of: [source] } : source;
  });
  return { kind: 'results', names: [...pattern.keys()], of };
}

/** Whether a parameter destructures only what `Results` would give it. */
export function looksLikeResults(step: StepDeclaration, index: number): boolean {
  const pattern = patternOf(step, index);
  if (Array.isArray(pattern)) return false;
  return [...pattern.keys()].every((name) => isInput(step, name) || hasStep(step, name));
}

/** The names that a parameter destructures, each with whether it has a default. */
function patternOf(step: StepDeclaration, index: number): Map<string, boolean> | Refusal {
  const source = step.sourceText();
  const written = readParameters(source)?.[index];
  if (written?.kind !== 'object' && ASYNC_HELPER.test(source)) {
    return [
      'the compiler has moved its pattern out of the parameter list',
      'That happens to async methods below ES2017. Set "target" to "ES2017" or later.',
    ];
  }
  if (!written || written.kind === 'rest') {
    return [
      'its names cannot be read from the source of the method',
      'Write the pattern in the method itself, and keep the defaults of its parameters simple.',
      'If another decorator wraps the method, put @TwEntrypoint() below that one.',
      "Or take each step as a parameter of its own, with @TwParam('step').",
    ];
  }
  if (written.kind !== 'object') {
    const isRenamed = written.kind === 'name' && /^_[a-z\d]$/.test(written.name);
    const target = 'If it is, the compiler has rewritten it: set "target" to "ES2018" or later.';
    return ['is not destructured', NAME_EACH, ...(isRenamed ? [target] : [])];
  }
  return namesIn(written.properties, step);
}

function namesIn(
  properties: readonly WrittenProperty[],
  step: StepDeclaration,
): Map<string, boolean> | Refusal {
  const names = new Map<string, boolean>();
  for (const property of properties) {
    if (property.kind !== 'name') {
      return [`has a ${property.kind === 'rest' ? 'rest element' : 'computed key'}`, NAME_EACH];
    }
    names.set(property.name, property.hasDefault && names.get(property.name) !== false);
  }
  if (names.size === 0) {
    return [
      'names no step',
      'Name the steps that it takes, or remove the parameter. A minifier drops names that are',
      "not used: to wait for a step and take nothing, write after: ['step'].",
    ];
  }
  if (names.has('input') && isInput(step, 'input') && hasStep(step, 'input')) {
    return ['"input" is both the workflow\'s input and a step', 'Rename the step.'];
  }
  return names;
}

function isInput({ component }: StepDeclaration, name: string): boolean {
  return name === 'input' && declaredSignature(component) !== undefined;
}

function hasStep({ component }: StepDeclaration, name: string): boolean {
  return declaredSteps(component).some(({ method }) => method === name);
}
