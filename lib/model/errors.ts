import { count } from '../support/text.js';

/** Why a workflow was refused at start-up. */
export type ProblemCode =
  | 'DUPLICATE_PRODUCER'
  | 'UNUSED_RESULT'
  | 'UNUSED_INPUT'
  | 'MISSING_PRODUCER'
  | 'CYCLE'
  | 'UNKNOWN_TYPE'
  | 'NO_ENTRYPOINTS'
  | 'INVALID_OPTIONS'
  | WarningCode;

/** What is legal, and usually a mistake. With `strict` it may be a problem. */
export type WarningCode =
  | 'REPEATED_PARAMETER'
  | 'CONSTANT_CONSTRAINT'
  | 'SHARED_STEPS'
  | 'IGNORED_ENHANCER'
  | 'MISNAMED_PARAMETER'
  | 'UNLISTED_RUNNER';

/** One likely mistake in a workflow, with its fix. */
export interface Warning {
  readonly code: WarningCode;
  readonly what: string;
  readonly fixes: readonly string[];
  /** Only `strict: 'all'` refuses it. Every new check sets this, so that an upgrade stops no app. */
  readonly passesStrict?: true;
}

/** Notes a warning about the workflow being checked. */
export type Warn = (code: WarningCode, what: string, ...fixes: string[]) => void;

/** One fault in a workflow, with its fix. */
export interface Problem {
  readonly code: ProblemCode;
  readonly workflow: string;
  readonly what: string;
  readonly fixes: readonly string[];
}

/** Notes a problem of the workflow being checked. */
export type Report = (code: ProblemCode, what: string, ...fixes: string[]) => void;

export function reportTo(problems: Problem[], workflow: string): Report {
  return (code, what, ...fixes) => void problems.push({ code, workflow, what, fixes });
}

/** Reports with these lines in front of each problem's own fixes. */
export function withHint(report: Report, hint: readonly string[]): Report {
  return (code, what, ...fixes) => report(code, what, ...hint, ...fixes);
}

/** An error of the library's own. A step's error is never wrapped in one. */
export class WorkflowError extends Error {
  override name = 'WorkflowError';

  constructor(
    /** What went wrong, for programs: `INVALID_INPUT`, `TIMEOUT` and so on. */
    readonly code: string,
    message: string,
    options?: { cause?: unknown },
  ) {
    super(message, options);
  }
}

/** Everything that is wrong with an app's workflows, found at start-up. */
export class WorkflowGraphError extends WorkflowError {
  override name = 'WorkflowGraphError';
  /** Each problem on its own, in the order of the message. */
  declare readonly problems: readonly { readonly code: string; readonly message: string }[];

  constructor(problems: readonly Problem[]) {
    super('INVALID_GRAPH', listProblems(problems));
    // Not enumerable, or Node and Nest would print every problem a second time.
    Object.defineProperty(this, 'problems', {
      value: problems.map(({ code, workflow, what, fixes }) => ({
        code,
        message: [`Workflow "${workflow}": ${what}`, ...fixes].join('\n'),
      })),
    });
  }
}

function listProblems(problems: readonly Problem[]): string {
  const workflows = [...new Set(problems.map(({ workflow }) => workflow))];
  const sections = workflows.map((name) => {
    const own = problems.filter(({ workflow }) => workflow === name);
    const items = own.map(({ code, what, fixes }, index) => {
      const number = `${index + 1}. `;
      const text = [`${number}${what} [${code}]`, ...fixes].join('\n');
      return text.replaceAll('\n', `\n${' '.repeat(number.length)}`);
    });
    return [`Workflow "${name}" has ${count(own.length, 'problem')}:`, ...items].join('\n\n');
  });
  return sections.join('\n\n');
}

export function closedError(workflow: string): WorkflowError {
  return new WorkflowError(
    'CLOSED',
    `Workflow "${workflow}" is closed: its app has shut down. ` +
      'Finish its runs before then, in onModuleDestroy() or beforeApplicationShutdown().',
  );
}

export function notReadyError(workflow: string, busy: string): WorkflowError {
  return new WorkflowError(
    'NOT_READY',
    `Workflow "${workflow}" was used while ${busy}. Use it from onModuleInit() or later, ` +
      'not from a constructor, a factory or a @TwInject() method.',
  );
}
