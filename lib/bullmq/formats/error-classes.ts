// The error classes that every process knows, without being told in "classes".
import * as nest from '@nestjs/common';
import { UnrecoverableError } from 'bullmq';
import { isNative } from '../../codec/shape.js';
import { WorkflowError } from '../../model/errors.js';
import type { Class } from '../../support/classes.js';
import { type Failure, httpException } from './failure.js';

const isHttpException = (type: unknown): type is Class =>
  type === nest.HttpException ||
  (typeof type === 'function' && type.prototype instanceof nest.HttpException);

const BASES = new Map<string, Class>([
  ...Object.entries({ Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError }),
  ...Object.entries({ URIError, AggregateError, DOMException, Object }),
  ...Object.entries({ WorkflowError, UnrecoverableError }),
  ...Object.entries(nest).filter(([, type]) => isHttpException(type)),
] as [string, Class][]);

/** The stored name of `type`, if every process knows it. */
export function baseNameOf(type: Class): string | undefined {
  // jest and `node:vm` have their own copies of the language's classes, so those go by name.
  if (isNative(type) && BASES.has(type.name)) return type.name;
  return [...BASES].find(([, base]) => base === type)?.[0];
}

/** An instance of the class with this stored name. It calls none of the user's constructors. */
export function newBase(base: string, { name, message, http }: Failure): object {
  if (base === 'Object') return {};
  if (base === 'DOMException') return new DOMException(message, name);
  if (http) return Object.assign(httpException(base, http), { message });
  return Reflect.construct(Error, [message], BASES.get(base) ?? Error) as Error;
}

/** The classes that an object is an instance of, the nearest first. */
export function classesOf(value: object): Class[] {
  const classes: Class[] = [];
  for (let at: unknown = Object.getPrototypeOf(value); at; at = Object.getPrototypeOf(at)) {
    const type: unknown = Object.getOwnPropertyDescriptor(at, 'constructor')?.value;
    if (typeof type === 'function' && type.prototype === at) classes.push(type);
  }
  return classes;
}
