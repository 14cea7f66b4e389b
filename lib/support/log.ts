/** Where the library reports what it cannot throw. Nest's `Logger` and `console` both fit. */
export interface Log {
  log(message: string): void;
  warn(message: string): void;
  error(message: string, stack?: string): void;
}

export function logError(log: Log, message: string, error: unknown): void {
  const stack = (error as Partial<Error> | null | undefined)?.stack;
  if (typeof stack === 'string') log.error(message, stack);
  else log.error(message);
}
