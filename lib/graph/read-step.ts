import type { StepDeclaration } from '../decorators/declarations.js';
import { type StepOptions, TwPriority } from '../model/step-options.js';
import type { Report } from '../model/errors.js';
import { listOf } from '../model/types.js';
import * as is from '../support/option-rules.js';
import { count } from '../support/text.js';
import type { Constraint, Parameter, Shape, Step } from './plan.js';
import { NOTHING, readParameter, readShape, readType } from './read-types.js';

const RETRY = is.group({
  attempts: is.required(is.wholeNumber),
  delay: is.delay,
  factor: is.numberRule('a number, 1 or more', (value) => value >= 1 && value < Infinity),
  maxDelay: is.delay,
  retryIf: is.callback,
});

const STEP_RULES: is.Rules = {
  params: is.rule('an array of types', Array.isArray),
  returns: is.anything,
  priority: is.rule('TwPriority.Exclusive, .High, .Medium or .Low', (value) =>
    Object.values<unknown>(TwPriority).includes(value),
  ),
  timeout: is.duration,
  retry: RETRY,
  policy: is.rule(
    'an object with execute(fn, signal)',
    (value) => is.isRecord(value) && typeof value.execute === 'function',
  ),
  fallback: is.rule(
    'a function, or the name of a method',
    (value) => is.callback.accepts(value) || is.label.accepts(value),
  ),
  compensate: {
    ...is.rule(
      'the name of a method, or { method, timeout, retry }',
      (value) => is.label.accepts(value) || is.isRecord(value),
    ),
    members: { method: is.required(is.label), timeout: is.duration, retry: RETRY },
  },
  idempotent: is.flag,
  concurrency: is.limit,
};

/** Reads one declaration, and reports what is wrong with it alone. */
export function readStep(declared: StepDeclaration, name: string, report: Report): Step {
  const { component, method, isStatic } = declared;
  is.checkOptions(declared.options, STEP_RULES, name, report);
  const options: StepOptions = is.isRecord(declared.options) ? declared.options : {};
  const declaration = { ...declared, options };

  const params = readParams(declaration, name, report);
  const returns = readReturns(declaration, name, report);
  const hasEach = checkEach(params, options, name, report);
  checkNamedMethods(declaration, name, report);

  const lists = returns.ports.map(({ type }) => ({ type: listOf(type), optional: false }));
  return {
    name,
    component,
    method,
    isStatic,
    params,
    constraints: readConstraints(declaration, name, report),
    returns,
    results: hasEach ? { ...returns, ports: lists } : returns,
    hiddenResult: hiddenResultOf(declaration, returns),
    options,
    mayFail: false,
  };
}

function readParams(declared: StepDeclaration, name: string, report: Report): Parameter[] {
  const { options, paramTypes, arity } = declared;
  const listed: readonly unknown[] | undefined = Array.isArray(options.params)
    ? options.params
    : undefined;
  if (!listed && !paramTypes && arity > 0) {
    report(
      'UNKNOWN_TYPE',
      `The compiler recorded no types for the parameters of ${name}.`,
      'Set "emitDecoratorMetadata": true in tsconfig.json. Under esbuild, tsx or plain',
      'JavaScript, which record nothing, write @TwEntrypoint({ params: […], returns: … }).',
    );
  }
  if (listed && listed.length < arity) {
    report(
      'INVALID_OPTIONS',
      `${name} takes ${count(arity, 'parameter')}, but "params" lists ${listed.length}.`,
      'List the type of each one in order, an AbortSignal too.',
    );
  }
  return (listed ?? paramTypes ?? []).flatMap((type, index) => {
    const subject = `Parameter ${index + 1} of ${name}`;
    const recordedFor = listed ? undefined : 'params';
    return readParameter(type, index + 1, { subject, recordedFor, report }) ?? [];
  });
}

function readReturns(declared: StepDeclaration, name: string, report: Report): Shape {
  const subject = `The result of ${name}`;
  if ('returns' in declared.options) {
    const shape = readShape(declared.options.returns, { subject, report });
    return shape.ports.length > 0 ? shape : NOTHING;
  }
  return hasUsableReturnType(declared)
    ? readShape(declared.returnType, { subject, recordedFor: 'returns', report })
    : NOTHING;
}

function hiddenResultOf(declared: StepDeclaration, returns: Shape): Step['hiddenResult'] {
  if ('returns' in declared.options || returns.ports.length > 0) return undefined;
  if (declared.returnType === undefined) return 'unrecorded';
  return hasUsableReturnType(declared) ? 'erased' : 'async';
}

function hasUsableReturnType({ returnType }: StepDeclaration): boolean {
  const members = (returnType as { prototype?: object } | undefined)?.prototype ?? {};
  const isPending = 'then' in members || ('subscribe' in members && 'lift' in members);
  return returnType !== undefined && !isPending;
}

function readConstraints(declared: StepDeclaration, name: string, report: Report): Constraint[] {
  return declared.constraints.flatMap((constraint) => {
    is.checkOptions(constraint.options, { hasNone: is.flag }, `a @TwConstraint of ${name}`, report);
    const type = readType(constraint.source, { subject: `A @TwConstraint of ${name}`, report });
    return type ? { type, hasNone: constraint.options?.hasNone === true } : [];
  });
}

function checkEach(params: Parameter[], options: StepOptions, name: string, report: Report) {
  const lists = params.filter(({ kind }) => kind === 'each').length;
  if (lists > 1) {
    const fix = 'Keep one. Take the others as listOf(T), or pair the items in an earlier step.';
    report('INVALID_OPTIONS', `${name} has ${lists} each() parameters.`, fix);
  }
  if (lists === 0 && options.concurrency !== undefined) {
    const fix = "Add each(T) to its params, or set the workflow's concurrency to bound its steps.";
    report('INVALID_OPTIONS', `${name} sets "concurrency", but has no each() parameter.`, fix);
  }
  return lists > 0;
}

function checkNamedMethods(declared: StepDeclaration, name: string, report: Report): void {
  const { component, isStatic, method, options } = declared;
  const owner = (isStatic ? component : component.prototype) as Record<string, unknown>;
  const check = (option: string, named: unknown, cannot: string) => {
    if (typeof named !== 'string' || named === '') return;
    if (named !== method && typeof owner[named] === 'function') return;
    report(
      'INVALID_OPTIONS',
      `${name} cannot ${cannot} "${named}".`,
      `"${option}" must name another ${isStatic ? 'static' : 'instance'} method of ${component.name}.`,
    );
  };
  const undo: unknown = options.compensate;
  check('compensate', is.isRecord(undo) ? undo.method : undo, 'be undone by');
  check('fallback', options.fallback, 'fall back on');
}
