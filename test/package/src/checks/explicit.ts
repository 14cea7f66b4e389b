// Nothing here leans on decorator metadata.
import { strict as assert } from 'node:assert';
import { Controller, Get, Inject, Injectable } from '@nestjs/common';
import {
  RequestSignal,
  token,
  TwEntrypoint,
  TwInject,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { type Checks, withApp } from '../harness.js';
import { type Customer, Page } from '../model.js';
import { checkPrivateState } from './private-state.js';

const CustomerType = token<Customer>('Customer');

class GreetingWorkflow extends WorkflowRunner.for({ input: String, output: Page }) {}

@Injectable()
class GreetingSteps {
  private static word: string;

  @TwInject()
  static use(@Inject('word') word: string): void {
    GreetingSteps.word = word;
  }

  @TwEntrypoint({ params: [String, AbortSignal], returns: CustomerType })
  async customer(name: string, signal: AbortSignal): Promise<Customer> {
    signal.throwIfAborted();
    return { name };
  }

  @TwEntrypoint({ params: [CustomerType], returns: Page })
  static page(customer: Customer): Page {
    return new Page(`${GreetingSteps.word}, ${customer.name}`);
  }
}

@Controller()
class GreetingController {
  constructor(@Inject(GreetingWorkflow) private readonly greeting: GreetingWorkflow) {}

  @Get()
  get(@RequestSignal() signal: AbortSignal) {
    return this.greeting.run('Ada', { signal });
  }
}

export const explicitChecks: Checks = {
  'runs a workflow with explicit types': () =>
    withApp(
      {
        imports: [TypedWorkflowModule.forFeature({ runner: GreetingWorkflow })],
        providers: [GreetingSteps, { provide: 'word', useValue: 'Hello' }],
        controllers: [GreetingController],
      },
      async (_, url) => assert.equal(await (await fetch(url)).text(), '{"text":"Hello, Ada"}'),
    ),

  'refuses to key #private fields, however they were compiled': checkPrivateState,
};
