import { strict as assert } from 'node:assert';
import {
  TwConstraint,
  TwContainerBuilder,
  TwEntrypoint,
  WorkflowGraphError,
} from 'nestjs-typed-workflow';
import { Observable, of } from 'rxjs';
import type { Checks } from '../harness.js';
import { type Customer, Page } from '../model.js';
import type { Product } from '../model.js';

const calls: string[] = [];

class PrimitiveSteps {
  @TwEntrypoint()
  length(text: string): number {
    return text.length;
  }

  @TwEntrypoint()
  static isEven(length: number): boolean {
    return length % 2 === 0;
  }

  @TwEntrypoint()
  big(length: number, isEven: boolean): bigint {
    return BigInt(isEven ? length : -length);
  }
}

@TwConstraint(String)
class StepsWithNoResult {
  @TwEntrypoint()
  annotated(): void {
    calls.push('void');
  }

  @TwEntrypoint()
  bare() {
    calls.push('bare');
  }

  @TwEntrypoint()
  async bareAsync() {
    calls.push('async');
  }

  @TwEntrypoint()
  observable(): Observable<void> {
    return of(void calls.push('observable'));
  }
}
class Subclass extends StepsWithNoResult {}

class ErasedSteps {
  @TwEntrypoint()
  page(customer: Customer, product: Product, either: string | Page): Page {
    return new Page(`${customer.name} ${product.name} ${either}`);
  }
}

export const metadataChecks: Checks = {
  async 'links by the primitives that the compiler records'() {
    const runner = new TwContainerBuilder()
      .addComponents(PrimitiveSteps)
      .build({ input: String, output: BigInt });
    assert.equal(await runner.run('abc'), BigInt(-3));
  },

  async 'takes void, no annotation, a promise and an Observable for no result'() {
    await new TwContainerBuilder().addComponents(Subclass).build({ input: String }).run('');
    assert.deepEqual(calls, ['void', 'bare', 'async', 'observable']);
  },

  async 'reports an interface, a type-only import and a union as erased'() {
    assert.throws(
      () => new TwContainerBuilder().addComponents(ErasedSteps).build({ output: Page }),
      (error) => {
        assert.ok(error instanceof WorkflowGraphError);
        assert.equal(
          `${error.problems.map(({ code }) => code)}`,
          'UNKNOWN_TYPE,UNKNOWN_TYPE,UNKNOWN_TYPE',
        );
        return true;
      },
    );
  },
};
