import { describe, expect, test } from '@jest/globals';
import { Module } from '@nestjs/common';
import {
  maybe,
  Results,
  TwConstraint,
  TwEntrypoint,
  TwParam,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { expectGolden, expectMessages, problemCodesOf } from '../graph/golden.js';
import { startApp } from '../support/app.js';
import { moduleOf, started, startWith, warningsIn } from './support.js';

const { forFeature, forRoot } = TypedWorkflowModule;

class User {}
class ReadSteps {
  @TwEntrypoint() find(_id: number): User {
    return new User();
  }
}
class DeleteSteps {
  @TwEntrypoint() remove(_id: number) {}
}
class GetUser extends WorkflowRunner.for({ input: Number, output: User }) {}
class DeleteUser extends WorkflowRunner.for({ input: Number }) {}

const sharing = (options = {}, Get = GetUser, Delete = DeleteUser) => ({
  imports: [forFeature({ runner: Get, ...options }), forFeature({ runner: Delete, ...options })],
  providers: [ReadSteps, DeleteSteps],
});

// Both take the User, so nothing stops start-up.
class DeleteAndShow extends WorkflowRunner.for({ input: Number, output: User }) {}

class SignUp extends WorkflowRunner.for({ input: String, output: 'user' }) {
  @TwEntrypoint() hash(email: string) {
    return `#${email}`;
  }
  @TwEntrypoint() user(hash: string) {
    return hash;
  }
}

class Unlisted extends WorkflowRunner.for({ input: Number, output: User }) {
  @TwEntrypoint() own() {}
}

describe.each([
  ['SHARED_STEPS', () => sharing({}, GetUser, DeleteAndShow)],
  ['MISNAMED_PARAMETER', () => ({ imports: [moduleOf(SignUp)] })],
  [
    'UNLISTED_RUNNER',
    () => ({ imports: [forFeature({ runner: Unlisted })], providers: [ReadSteps] }),
  ],
])('%s', (code, appOf) => {
  const start = (strict) => {
    const { imports, ...rest } = appOf();
    return startApp({ imports: [forRoot({ strict }), ...imports], ...rest });
  };

  test('is a warning, even under strict: true', async () => {
    const warnings = warningsIn(await start(true));
    expectGolden(code.toLowerCase().replace('_', '-'), warnings.join('\n\n'));
    expect(warnings[0]).toContain(`[${code}]`);
  });

  test("is a problem under strict: 'all'", async () => {
    expect([...new Set(await problemCodesOf(() => start('all')))]).toEqual([code]);
  });
});

test("strict: 'all' refuses what strict: true does", async () => {
  class Twice extends WorkflowRunner.for({ input: Number }) {
    @TwEntrypoint() add(_a: number, _b: number) {}
  }
  expect(await problemCodesOf(() => started(Twice))).toEqual(['REPEATED_PARAMETER']);
});

test('a class with a named output that is not listed has just that one problem', async () => {
  const start = () => startApp({ imports: [forFeature({ runner: SignUp })] });
  expect(await problemCodesOf(start)).toEqual(['UNLISTED_RUNNER']);
  await expect(start()).rejects.toThrow('Add it there: providers: [SignUp].');
});

test('for any other class that is not listed, that is the first hint', async () => {
  await expect(startApp({ imports: [forFeature({ runner: Unlisted })] })).rejects.toThrow(
    /\[NO_ENTRYPOINTS\]\s+Unlisted has steps, but is not in the "providers"/,
  );
});

test('a repeated type is first put down to a parameter that is named like a step', async () => {
  class Create extends WorkflowRunner.for({ input: String, output: 'user' }) {
    @TwEntrypoint() hash(email: string) {
      return `#${email}`;
    }
    @TwEntrypoint() user(email: string, hash: string) {
      return { email, hash };
    }
  }
  await expect(startWith(Create, { strict: true })).rejects.toThrow(
    /\[REPEATED_PARAMETER\]\s+A parameter's name links nothing.*\{ hash \}: Results<Create>/,
  );
});

test('two workflows that prune share a module without a warning', async () => {
  expect(warningsIn(await startApp(sharing({ prune: true }, GetUser, DeleteAndShow)))).toEqual([]);
});

test('a parameter may have the name of its own step, or of the step that it gets', async () => {
  class Flow extends WorkflowRunner.for({ input: Number, output: 'send' }) {
    @TwEntrypoint() id(id: number): string {
      return `${id}`;
    }
    @TwEntrypoint() send(@TwParam(String) text: string) {
      return text;
    }
  }
  class Gets extends WorkflowRunner.for({ output: 'send' }) {
    @TwEntrypoint() hash(): string {
      return '#';
    }
    @TwEntrypoint() send(hash: string) {
      return hash;
    }
  }
  expect([await (await started(Flow)).run(1), await (await started(Gets)).run()]).toEqual([
    '1',
    '#',
  ]);
});

test('the likely cause of a failed start-up is the first hint', async () => {
  await expectMessages('shared-steps-first', 'UNUSED_RESULT', {
    'two workflows in one module': () => startApp(sharing()),
  });

  class Misnamed extends WorkflowRunner.for({ output: 'user' }) {
    @TwEntrypoint() async hash() {
      return '#';
    }
    @TwEntrypoint() user(hash: string) {
      return hash;
    }
  }
  class Forgetful extends WorkflowRunner.for({ input: Number }) {
    @TwEntrypoint() async load(_id: number) {
      return new User();
    }
    @TwEntrypoint() send(_user: User) {}
  }
  @Module({ providers: [ReadSteps] })
  class OtherModule {}
  await expectMessages('first-hints', 'MISSING_PRODUCER', {
    'a parameter named like a step': () => startWith(Misnamed),
    'a forgotten returns': () => startApp({ imports: [moduleOf(Forgetful), OtherModule] }),
  });
});

test('an output that is skipped through "after" offers maybe() there first', async () => {
  const update = (after) => {
    class Update extends WorkflowRunner.for({ input: Boolean, output: 'view' }) {
      @TwEntrypoint() @TwConstraint(Boolean, { is: true }) check() {}
      @TwEntrypoint({ after: [after] }) save() {
        return 'saved';
      }
      @TwEntrypoint() view({ save }: Results<Update>) {
        return save;
      }
    }
    return started(Update);
  };
  await expectMessages('skipped-through-after', 'OUTPUT_SKIPPED', {
    'a conditional check': async () => (await update('check')).run(false),
  });
  expect(await (await update(maybe('check'))).run(false)).toBe('saved');
});
