import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { token, TwEntrypoint, TypedWorkflowModule, WorkflowRunner } from 'nestjs-typed-workflow';

const Greeting = token('Greeting');

class Steps {
  async greet(name) {
    return `Hello, ${name}`;
  }
}
TwEntrypoint({ params: [String], returns: Greeting })(Steps.prototype, 'greet');

class AppModule {}
Module({
  imports: [
    TypedWorkflowModule.forFeature({ input: String, output: Greeting, cache: { ttl: 1000 } }),
  ],
  providers: [Steps],
})(AppModule);

const app = await NestFactory.createApplicationContext(AppModule, { logger: ['error'] });
console.log(JSON.stringify({ greeting: await app.get(WorkflowRunner).run('Ada') }));
await app.close();
