// Makes the object that a `Results` parameter is given.
import { declaredSteps } from '../../decorators/declarations.js';
import { isRead, type ResultsLink } from '../../graph/links.js';
import { type Plan, slotOf, type Step } from '../../graph/plan.js';
import { WorkflowError } from '../../model/errors.js';
import { generateForStep } from '../generate.js';
import { type Reader, readerOf } from './readers.js';
import { fromSlot } from './returned.js';

type ResultsClass = new () => Record<string, unknown>;

export function resultsReader({ names, of }: ResultsLink, step: Step, plan: Plan): Reader {
  const Results = resultsClass(names, step, plan);
  const readers = of.map((link) => readerOf(link, plan));

  const assignments = of.map((link, i) => {
    const held = isRead(link) ? `values[${slotOf(link, plan)}]` : `readers[${i}](values)`;
    return `results[names[${i}]] = fromSlot(${held});`;
  });
  const generated = generateForStep<Reader>(
    `(values) => { const results = new Results(); ${assignments.join(' ')} return results; }`,
    { Results, names, readers, fromSlot },
    plan.steps.length,
  );
  if (generated) return generated;

  return (values) => {
    const results = new Results();
    for (let i = 0; i < names.length; i++) results[names[i]!] = fromSlot(readers[i]!(values));
    return results;
  };
}

/** Makes such an object again from its own properties, which a job has stored for an undo. */
export function resultsFrom(stored: unknown, { names }: ResultsLink, step: Step, plan: Plan) {
  return Object.assign(new (resultsClass(names, step, plan))(), stored);
}

/**
 * The type of `Results` offers every step, but only those in the pattern are there. An undo, a
 * fallback or an override that reads another reaches the proxy at the end of the prototype chain.
 */
function resultsClass(names: readonly string[], step: Step, plan: Plan): ResultsClass {
  const guard = new Proxy(
    {},
    {
      get(plain, key, results) {
        if (typeof key === 'string' && isOffered(key, step)) throw notNamed(key, step, plan);
        return Reflect.get(plain, key, results) as unknown;
      },
    },
  );
  // With the names on the prototype, assigning them never reaches the proxy, which would be slow.
  const writable = Object.fromEntries(names.map((name) => [name, { writable: true }]));
  function Results() {}
  Results.prototype = Object.create(guard, writable) as object;
  return Results as unknown as ResultsClass;
}

function isOffered(name: string, { component }: Step): boolean {
  const isMember = name in (component.prototype as object) && !(name in Object.prototype);
  return name === 'input' || isMember || declaredSteps(component).some((s) => s.method === name);
}

function notNamed(name: string, step: Step, plan: Plan): WorkflowError {
  return new WorkflowError(
    'INVALID_OPTIONS',
    `"${name}" was read from the Results of ${step.name} of workflow "${plan.name}", whose ` +
      `pattern does not name it. An undo or a fallback gets only what its step takes, so add ` +
      `"${name}" to the step's own pattern. An override that takes other names needs its own ` +
      '@TwEntrypoint().',
  );
}
