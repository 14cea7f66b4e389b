import { isErased, type StepDeclaration } from '../decorators/declarations.js';
import { type StepOptions, TwPriority } from '../model/step-options.js';
import { type Report, withHint } from '../model/errors.js';
import { Results } from '../model/results.js';
import { listOf } from '../model/types.js';
import { isRecord } from '../support/objects.js';
import * as is from '../support/option-rules.js';
import { count } from '../support/text.js';
import type { DeclaredSource } from './links.js';
import type { Constraint, Parameter, Shape, Step } from './plan.js';
import { looksLikeResults, readResults } from './read-results.js';
import { readParameter, readSource } from './read-sources.js';
import { NOTHING, readShape } from './read-types.js';

const RETRY = is.group({
  attempts: is.required(is.wholeNumber),
  delay: is.delay,
  factor: is.numberRule('a number, 1 or more', (value) => value >= 1 && value < Infinity),
  maxDelay: is.delay,
  retryIf: is.callback,
});

const STEP_RULES: is.Rules = {
  params: is.rule('an array of sources', Array.isArray),
  returns: is.anything,
  after: is.rule('an array of sources', Array.isArray),
  priority: is.rule('TwPriority.Exclusive, .High, .Medium or .Low', (value) =>
    Object.values<unknown>(TwPriority).includes(value),
  ),
  timeout: is.duration,
  retry: RETRY,
  policy: is.rule(
    'an object with execute(fn, signal)',
    (value) => isRecord(value) && typeof value.execute === 'function',
  ),
  fallback: is.rule(
    'a function, or the name of a method',
    (value) => is.callback.accepts(value) || is.label.accepts(value),
  ),
  compensate: {
    ...is.rule(
      'the name of a method, or { method, timeout, retry }',
      (value) => is.label.accepts(value) || isRecord(value),
    ),
    members: { method: is.required(is.label), timeout: is.duration, retry: RETRY },
  },
  idempotent: is.flag,
  concurrency: is.limit,
  itemKey: is.callback,
};

const CONSTRAINT_RULES: is.Rules = {
  hasNone: is.flag,
  is: is.rule('a value or a predicate. For none, write hasNone: true', (value) => value !== null),
};

const RESULTS_ERASED = [
  'If its type is Results<TheClass>, import Results as a value and use no alias for it,',
  'or put @TwParam(Results) on the parameter.',
];

/** Reads one declaration, and reports what is wrong with it alone. */
export function readStep(
  declared: StepDeclaration,
  name: string,
  report: Report,
): Step<DeclaredSource> {
  const { component, method, isStatic } = declared;
  is.checkOptions(declared.options, STEP_RULES, name, report);
  const options: StepOptions = isRecord(declared.options) ? declared.options : {};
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
    after: readAfter(options, name, report),
    returns,
    results: hasEach ? { ...returns, ports: lists } : returns,
    hiddenResult: hiddenResultOf(declaration, returns),
    recorded: { params: declared.paramTypes ?? [], result: declared.returnType },
    sourceText: declared.sourceText,
    options,
  };
}

function readParams(declared: StepDeclaration, name: string, report: Report) {
  const { options, paramSources, paramTypes, arity } = declared;
  const read = (source: unknown, index: number, recordedFor?: 'params') => {
    const position = index + 1;
    const subject = `Parameter ${position} of ${name}`;
    if (source === Results) {
      const results = readResults(declared, index, { subject, report });
      return results ? ({ kind: 'plain', source: results, position } as const) : [];
    }
    const mayBeResults = recordedFor && isErased(source) && looksLikeResults(declared, index);
    const place = {
      subject,
      recordedFor,
      report: mayBeResults ? withHint(report, RESULTS_ERASED) : report,
    };
    return readParameter(source, position, place) ?? [];
  };
  if (Array.isArray(options.params)) {
    checkListed(options.params, declared, name, report);
    return options.params.flatMap((source, index) => read(source, index));
  }

  const length = Math.max(
    paramTypes?.length ?? arity,
    ...[...paramSources.keys()].map((i) => i + 1),
  );
  if (!paramTypes && paramSources.size < length) {
    const mayTakeResults = Array.from({ length }).some(
      (_, i) => !paramSources.has(i) && looksLikeResults(declared, i),
    );
    report(
      'UNKNOWN_TYPE',
      `The compiler recorded no types for the parameters of ${name}.`,
      'Set "emitDecoratorMetadata": true in tsconfig.json. Under esbuild, tsx or plain',
      'JavaScript, which record nothing, put @TwParam() on every parameter, or write',
      '@TwEntrypoint({ params: […], returns: … }).',
      ...(mayTakeResults
        ? ['For a parameter of type Results<TheClass>, write @TwParam(Results).']
        : []),
    );
  }
  return Array.from({ length }, (_, index) => {
    if (paramSources.has(index)) return read(paramSources.get(index), index);
    return paramTypes ? read(paramTypes[index], index, 'params') : [];
  }).flat();
}

function checkListed(listed: unknown[], declared: StepDeclaration, name: string, report: Report) {
  if (declared.paramSources.size > 0) {
    report(
      'INVALID_OPTIONS',
      `${name} has both "params" and @TwParam().`,
      'Keep one: "params" lists every parameter, and @TwParam() declares one.',
    );
  } else if (listed.length < declared.arity) {
    report(
      'INVALID_OPTIONS',
      `${name} takes ${count(declared.arity, 'parameter')}, but "params" lists ${listed.length}.`,
      'List the type of each one in order, an AbortSignal too.',
    );
  }
}

function readAfter({ after }: StepOptions, name: string, report: Report): DeclaredSource[] {
  return (Array.isArray(after) ? after : []).flatMap((source, index) => {
    const subject = `Item ${index + 1} in "after" of ${name}`;
    return readSource(source, { subject, report }) ?? [];
  });
}

function readReturns(declared: StepDeclaration, name: string, report: Report): Shape {
  if ('returns' in declared.options) {
    const shape = readShape(declared.options.returns, { subject: `The result of ${name}`, report });
    return shape.ports.length > 0 ? shape : NOTHING;
  }
  // An erased type is no fault until it is known that nothing takes the step by name.
  const { returnType } = declared;
  const isUsable = hasUsableReturnType(declared) && !isErased(returnType);
  return isUsable ? readRecordedResult(returnType, name, report) : NOTHING;
}

export function readRecordedResult(recorded: unknown, name: string, report: Report): Shape {
  return readShape(recorded, { subject: `The result of ${name}`, recordedFor: 'returns', report });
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

function readConstraints(declared: StepDeclaration, name: string, report: Report) {
  return declared.constraints.flatMap(
    ({ source: given, options }): Constraint<DeclaredSource> | [] => {
      const subject = `A @TwConstraint of ${name}`;
      is.checkOptions(options, CONSTRAINT_RULES, `a @TwConstraint of ${name}`, report);
      const hasNone = options?.hasNone === true;
      if (hasNone && options.is !== undefined) {
        const fix = 'Keep one: "is" holds only when the source has a value.';
        report('INVALID_OPTIONS', `${subject} has both "hasNone" and "is".`, fix);
      }
      const source = readSource(given, { subject, report });
      return source ? { source, hasNone, is: options?.is } : [];
    },
  );
}

function checkEach(
  params: Parameter<unknown>[],
  options: StepOptions,
  name: string,
  report: Report,
) {
  const lists = params.filter(({ kind }) => kind === 'each').length;
  if (lists > 1) {
    const fix = 'Keep one. Take the others as listOf(T), or pair the items in an earlier step.';
    report('INVALID_OPTIONS', `${name} has ${lists} each() parameters.`, fix);
  }
  if (lists === 0 && options.concurrency !== undefined) {
    const fix = "Add each(T) to its params, or set the workflow's concurrency to bound its steps.";
    report('INVALID_OPTIONS', `${name} sets "concurrency", but has no each() parameter.`, fix);
  }
  if (lists === 0 && options.itemKey !== undefined) {
    const fix =
      'Add each(T) to its params, or remove "itemKey": a step without a list has one key.';
    report('INVALID_OPTIONS', `${name} sets "itemKey", but has no each() parameter.`, fix);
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
  check('compensate', isRecord(undo) ? undo.method : undo, 'be undone by');
  check('fallback', options.fallback, 'fall back on');
}
