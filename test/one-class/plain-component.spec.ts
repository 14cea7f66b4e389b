// A runner class that has steps but is no workflow of its own is a component like any other.
import { describe, expect, test } from '@jest/globals';
import {
  maybe,
  Results,
  TwContainerBuilder,
  TwEntrypoint,
  TwParam,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { startApp } from '../support/app.js';
import { warningsIn } from './support.js';

const { forFeature } = TypedWorkflowModule;

class Page {
  constructor(readonly id: number) {}
}
class GetPage extends WorkflowRunner.for({ input: Number, output: Page }) {}
class PageSteps extends GetPage {
  @TwEntrypoint() page(id: number): Page {
    return new Page(id);
  }
}

describe('a runner class whose steps are linked by type', () => {
  test.each([
    ['has no forFeature', GetPage, PageSteps, 'SHARED_STEPS'],
    ['has another token', PageSteps, { provide: 'a', useClass: PageSteps }, 'UNLISTED_RUNNER'],
    ['has an alias', PageSteps, { provide: 'a', useExisting: PageSteps }, 'UNLISTED_RUNNER'],
  ])('is taken through its module, with a warning, if it %s', async (_, runner, provider, code) => {
    const app = await startApp({
      imports: [forFeature({ runner, strict: true })],
      providers: [provider],
    });
    expect(await app.get(runner).run(1)).toEqual(new Page(1));
    expect(warningsIn(app)).toEqual([expect.stringContaining(`[${code}]`)]);
  });

  test('gives no warning if it is named in include', async () => {
    const app = await startApp({
      imports: [forFeature({ runner: GetPage, include: [PageSteps], strict: 'all' })],
      providers: [PageSteps],
    });
    expect(await app.get(GetPage).run(1)).toEqual(new Page(1));
  });

  test("gives the builder's workflow neither its name nor its signature", async () => {
    const calls: string[] = [];
    class Chores extends WorkflowRunner.for({ input: Number, output: Page }) {
      @TwEntrypoint() override async invalidate() {
        calls.push('step');
      }
    }
    const runner = new TwContainerBuilder().addComponents(Chores).build();

    expect([runner.describe().name, await runner.run()]).toEqual(['Workflow', undefined]);
    expect(calls).toEqual(['step']);
  });
});

test('a class that names its steps is not taken through its module when its forFeature is missing', async () => {
  class ByOutput extends WorkflowRunner.for({ output: [maybe('remove')] }) {
    @TwEntrypoint() remove() {}
  }
  class ByType extends WorkflowRunner.for({ input: Number }) {
    @TwEntrypoint() remove({ input: _ }: Results<ByType>) {}
  }
  class ByDecorator extends WorkflowRunner.for({ input: Number }) {
    @TwEntrypoint() remove(@TwParam(Results) { input: _ }) {}
  }
  class Steps {
    @TwEntrypoint() page(id: number): Page {
      return new Page(id);
    }
  }
  const app = await startApp({
    imports: [forFeature({ runner: GetPage, strict: 'all' })],
    providers: [Steps, ByOutput, ByType, ByDecorator],
  });
  const { steps } = app.get(GetPage).describe();
  expect(steps.map(({ name }) => name)).toEqual(['Steps.page']);
});
