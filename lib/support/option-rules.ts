import { isClass } from './classes.js';
import { isRecord } from './objects.js';
import { nameOf } from './text.js';

/** What one option accepts. */
export interface Rule {
  readonly accepts: (value: unknown) => boolean;
  /** Completes "It must be …". */
  readonly expected: string;
  readonly required?: boolean;
  /** For an option that is itself an object of options. */
  readonly members?: Rules;
}
export type Rules = Readonly<Record<string, Rule>>;

// Node fires a longer timer at once.
const LONGEST_TIMER = 2 ** 31 - 1;

export const rule = (expected: string, accepts: Rule['accepts']): Rule => ({ expected, accepts });
export const required = (base: Rule): Rule => ({ ...base, required: true });
export const numberRule = (expected: string, accepts: (value: number) => boolean): Rule =>
  rule(expected, (value) => typeof value === 'number' && accepts(value));
export const group = (members: Rules): Rule => ({
  ...rule(`an object, with any of: ${Object.keys(members).join(', ')}`, isRecord),
  members,
});

export const anything = rule('anything', () => true);
export const flag = rule('true or false', (value) => typeof value === 'boolean');
export const text = rule('a string', (value) => typeof value === 'string');
export const label = rule('a string that is not empty', (value) => text.accepts(value) && !!value);
export const callback = rule('a function', (value) => typeof value === 'function');
export const wholeNumber = numberRule(
  'a whole number, 1 or more',
  (value) => Number.isSafeInteger(value) && value >= 1,
);
export const limit = rule(
  wholeNumber.expected,
  (value) => value === Infinity || wholeNumber.accepts(value),
);
export const duration = numberRule(
  `a number of milliseconds above 0, and at most ${LONGEST_TIMER}`,
  (value) => value > 0 && value <= LONGEST_TIMER,
);
export const delay = numberRule(
  `a number of milliseconds from 0 to ${LONGEST_TIMER}`,
  (value) => value >= 0 && value <= LONGEST_TIMER,
);
export const aClass = rule('a class', isClass);
export const classList = rule(
  'an array of classes (an undefined one comes from a circular import)',
  (value) => Array.isArray(value) && value.every(isClass),
);

/** Reports each unknown, missing or unacceptable option of `owner`. Returns whether all is well. */
export function checkOptions(
  options: unknown,
  rules: Rules,
  owner: string,
  report: (code: 'INVALID_OPTIONS', what: string, fix: string) => void,
  prefix = '',
): boolean {
  let valid = true;
  const refuse = (what: string, fix: string) => {
    valid = false;
    report('INVALID_OPTIONS', what, fix);
  };
  const known = () => `The options here are: ${Object.keys(rules).join(', ')}.`;
  if (!isRecord(options)) {
    const found = options === undefined ? 'nothing' : show(options);
    refuse(`Expected an object for the options of ${owner}, but found ${found}.`, known());
    return false;
  }
  for (const key of Object.keys(options)) {
    if (!Object.hasOwn(rules, key))
      refuse(`Option "${prefix}${key}" of ${owner} is unknown.`, known());
  }
  for (const [key, { accepts, expected, required, members }] of Object.entries(rules)) {
    const value = options[key];
    if (value === undefined ? required : !accepts(value)) {
      refuse(`Option "${prefix}${key}" of ${owner} is ${show(value)}.`, `It must be ${expected}.`);
    } else if (members && isRecord(value)) {
      valid = checkOptions(value, members, owner, report, `${prefix}${key}.`) && valid;
    }
  }
  return valid;
}

function show(value: unknown): string {
  if (value === undefined) return 'missing';
  if (Array.isArray(value)) return `[${value.map(nameOf).join(', ')}]`;
  if (typeof value === 'function') return value.name && isClass(value) ? value.name : 'a function';
  return typeof value === 'string' ? JSON.stringify(value) : nameOf(value);
}
