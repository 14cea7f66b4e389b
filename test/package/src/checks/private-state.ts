import { strict as assert } from 'node:assert';
import { Injectable } from '@nestjs/common';
import { token, TwContainerBuilder, TwEntrypoint } from 'nestjs-typed-workflow';

// Each has a visible field too, so only its source can give it away.
class Assigned {
  readonly kind = 'account';
  readonly #owner: string;

  constructor(owner: string) {
    this.#owner = owner;
  }

  toString(): string {
    return this.#owner;
  }
}

class Inherited extends Assigned {}

@Injectable()
class Decorated {
  readonly kind = 'account';
  #visits = 0;

  visit(): number {
    return ++this.#visits;
  }
}

class Visible {
  constructor(private readonly owner: string) {}

  toString(): string {
    return this.owner;
  }
}

const Account = token<object>('Account');

class Steps {
  @TwEntrypoint({ params: [Account], returns: String })
  owner(account: object): string {
    return `${account}`;
  }
}

export async function checkPrivateState(): Promise<void> {
  const runner = new TwContainerBuilder()
    .addComponents(Steps)
    .withCache({ ttl: 60_000 })
    .build({ input: Account, output: String });

  for (const account of [new Assigned('Ada'), new Inherited('Ada'), new Decorated()]) {
    await assert.rejects(runner.run(account), { code: 'UNKEYABLE_INPUT', message: /#private/ });
  }
  assert.equal(await runner.run(new Visible('Ada')), 'Ada');
  assert.equal(await runner.run(new Visible('Bo')), 'Bo');
}
