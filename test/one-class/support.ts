import { runInThisContext } from 'node:vm';
import { Module } from '@nestjs/common';
import { TwContainerBuilder, TypedWorkflowModule } from 'nestjs-typed-workflow';
import { startApp } from '../support/app.js';

/** A module that lists a runner class, registers it and exports it. */
export function moduleOf(runner, options = {}, providers: unknown[] = []) {
  @Module({
    imports: [TypedWorkflowModule.forFeature({ runner, ...options })],
    providers: [runner, ...providers] as never,
    exports: [runner],
  })
  class UsersModule {}
  return UsersModule;
}

export const startWith = (runner, options = {}, providers: unknown[] = []) =>
  startApp({ imports: [moduleOf(runner, options, providers)] });

export async function started<T>(
  runner: new (...args) => T,
  options = {},
  providers: unknown[] = [],
): Promise<T> {
  return (await startWith(runner, { strict: 'all', ...options }, providers)).get(runner);
}

export const build = (runner) => new TwContainerBuilder().build({ runner, strict: 'all' });

/** A function with exactly this source, which no compiler has rewritten. */
export const compiled = (source: string) => runInThisContext(`(${source})`);

export const warningsIn = ({ logs }) =>
  logs.filter(({ level }) => level === 'warn').map(({ message }) => message);
