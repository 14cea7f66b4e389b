// The checks run inside each outside app: under its Nest, its compiler and its test runner.
import { type INestApplication, Module, type ModuleMetadata } from '@nestjs/common';
import { type AbstractHttpAdapter, NestFactory } from '@nestjs/core';

export type Checks = Record<string, () => Promise<void>>;

export function moduleOf(metadata: ModuleMetadata) {
  @Module(metadata)
  class AppModule {}
  return AppModule;
}

/** Gives `use` an app that listens on loopback. */
export async function withApp(
  metadata: ModuleMetadata,
  use: (app: INestApplication, url: string) => Promise<void>,
  adapter?: AbstractHttpAdapter,
): Promise<void> {
  const options = { logger: false, abortOnError: false, forceCloseConnections: true } as const;
  const app = adapter
    ? await NestFactory.create(moduleOf(metadata), adapter, options)
    : await NestFactory.create(moduleOf(metadata), options);
  try {
    await app.listen(0, '127.0.0.1');
    await use(app, await app.getUrl());
  } finally {
    await app.close();
  }
}

export async function printOutcomes(checks: Checks): Promise<void> {
  const passed: string[] = [];
  const failed: Record<string, string | undefined> = {};
  for (const [name, check] of Object.entries(checks)) {
    await check().then(
      () => passed.push(name),
      (error: Error) => (failed[name] = error.stack),
    );
  }
  console.log(JSON.stringify({ passed, failed }));
}
