import { afterEach } from '@jest/globals';
import type { ModuleMetadata } from '@nestjs/common';
import { Test, type TestingModule } from '@nestjs/testing';

const open: TestingModule[] = [];
afterEach(() => Promise.all(open.splice(0).map((app) => app.close())));

/** Starts a Nest application without HTTP, and closes it after the test. `logs` has its log. */
export async function startApp(metadata: ModuleMetadata) {
  const logs: { level: string; message: string }[] = [];
  const at = (level: string) => (message: unknown) => logs.push({ level, message: `${message}` });
  const app = await Test.createTestingModule(metadata).compile();
  app.useLogger({ log: at('log'), warn: at('warn'), error: at('error') });
  await app.init();
  open.push(app);
  return Object.assign(app, { logs });
}
