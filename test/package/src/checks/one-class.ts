// `Results` reads a method's source, so it must survive whatever a compiler or a minifier makes of it.
import { strict as assert } from 'node:assert';
import {
  Inject,
  Injectable,
  type ModuleMetadata,
  type INestApplicationContext,
  Scope,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  optional,
  Results,
  token,
  TwConstraint,
  TwEntrypoint,
  TwParam,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { type Checks, moduleOf } from '../harness.js';

interface Order {
  cents: number;
}

@Injectable()
class Quote extends WorkflowRunner.for({
  input: token<Order>('Order'),
  output: ['text', 'coupon'],
}) {
  constructor(@Inject('currency') private readonly currency: string) {
    super();
  }

  @TwEntrypoint()
  async price(@TwParam(Results) { input: { cents } }: Results<Quote>) {
    return { cents };
  }

  @TwEntrypoint()
  coupon(): string | number | null {
    return null;
  }

  @TwConstraint('price', { is: ({ cents }) => cents > 100 })
  @TwEntrypoint()
  discount() {
    return 10;
  }

  @TwEntrypoint()
  größe() {
    return 'large';
  }

  // Coverage tools put counters into default values, and minifiers rename every binding.
  @TwEntrypoint()
  async text(
    @TwParam(Results)
    {
      price: { cents },
      /* none, (if cheap) */ discount = `${4 / 2}},`.replace(/[},]/g, '').length,
      größe: size,
    }: Results<Quote>,
  ) {
    return `${size}: ${cents - discount} ${this.currency}`;
  }
}

let made = 0;

@Injectable({ scope: Scope.REQUEST })
class Recorded extends WorkflowRunner.for({ input: String, output: 'summary' }) {
  private readonly id = ++made;

  @TwEntrypoint()
  async user(name: string) {
    return { name };
  }

  // Without strictNullChecks, the compiler records this type as String.
  @TwEntrypoint({ returns: optional(String) })
  nickname(): string | null {
    return null;
  }

  @TwEntrypoint()
  async summary({ user, nickname }: Results<Recorded>, signal: AbortSignal) {
    return [this.id, user.name, nickname, signal.aborted];
  }
}

async function withContext(
  metadata: ModuleMetadata,
  use: (app: INestApplicationContext) => Promise<void>,
): Promise<void> {
  const options = { logger: false, abortOnError: false } as const;
  const app = await NestFactory.createApplicationContext(moduleOf(metadata), options);
  await use(app).finally(() => app.close());
}

/** These lean on no decorator metadata. */
export const explicitOneClassChecks: Checks = {
  'reads the names in a Results parameter': () =>
    withContext(
      {
        imports: [TypedWorkflowModule.forFeature({ runner: Quote, strict: 'all' })],
        providers: [Quote, { provide: 'currency', useValue: 'cents' }],
      },
      async (app) => {
        assert.deepEqual(await app.get(Quote).run({ cents: 200 }), ['large: 190 cents', null]);
        assert.deepEqual(await app.get(Quote).run({ cents: 50 }), ['large: 49 cents', null]);
      },
    ),
};

export const oneClassChecks: Checks = {
  ...explicitOneClassChecks,

  'knows Results by its recorded type, in a request-scoped runner class': () =>
    withContext(
      {
        imports: [TypedWorkflowModule.forFeature({ runner: Recorded, strict: 'all' })],
        providers: [Recorded],
      },
      async (app) => {
        const [first, second] = [await app.resolve(Recorded), await app.resolve(Recorded)];
        assert.deepEqual(await second.run('Ada'), [2, 'Ada', null, false]);
        assert.deepEqual(await first.run('Bob'), [1, 'Bob', null, false]);
      },
    ),
};
