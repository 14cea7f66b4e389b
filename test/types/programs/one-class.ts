/* eslint-disable @typescript-eslint/no-unused-vars -- only the compiler reads these patterns */
// A workflow in one class. The package tests compile this file too, so it imports no other.
import {
  allOf,
  each,
  maybe,
  Option,
  optional,
  Results,
  settled,
  token,
  TwContainerBuilder,
  TwEntrypoint,
  TwParam,
  TypedWorkflowModule,
  WorkflowCache,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { WorkflowQueue } from 'nestjs-typed-workflow/bullmq';
import { withValues } from 'nestjs-typed-workflow/testing';
import { of } from 'rxjs';

type Same<A, B> =
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function typeOf<Actual>(value: Actual): {
  is<Expected>(same: Same<Actual, Expected>): void;
};

export interface Order {
  email: string;
}
export interface User {
  id: number;
  plan: 'free' | 'paid';
}
export declare class Users {
  create(order: Order): Promise<User>;
}

export class Register extends WorkflowRunner.for({ input: token<Order>('Order'), output: 'user' }) {
  constructor(private readonly users: Users) {
    super();
  }

  @TwEntrypoint({ compensate: 'remove' })
  user({ input }: Results<Register>) {
    return this.users.create(input);
  }

  @TwEntrypoint({ fallback: () => 'free' as const })
  plan({ user }: Results<Register>) {
    return user.plan;
  }

  @TwEntrypoint({ fallback: async () => ({ id: 0, plan: 'free' as const }) })
  copy({ user }: Results<Register>) {
    return user;
  }

  @TwEntrypoint({ fallback: () => [] })
  counts() {
    return of([1]);
  }

  @TwEntrypoint({ params: [Results] })
  wrapped({ plan }: Results<Register>) {
    return Option.some(plan);
  }

  @TwEntrypoint({ fallback: () => undefined })
  send(signal: AbortSignal, @TwParam(Results) { input, user, counts, wrapped }: Results<Register>) {
    typeOf(input).is<Order>(true);
    typeOf(user).is<User>(true);
    typeOf(counts).is<number[]>(true);
    typeOf(wrapped).is<Option<'free' | 'paid'>>(true);
  }

  remove(user: User, { input }: Results<Register>) {}
}

export class Extended extends Register {
  @TwEntrypoint()
  audit({ user }: Results<Register>) {
    return user.id;
  }
}

export class CallsItself extends Register {
  async idFor(email: string): Promise<number> {
    return (await this.run({ email })).id;
  }

  inferred(order: Order) {
    return this.run(order);
  }

  again(order: Order): Promise<User> {
    return this.run(order);
  }

  async wrongly(order: Order) {
    // refused: Property 'name' does not exist
    return (await super.run(order)).name;
  }
}

export class Overrides extends Register {
  override async run(order: Order) {
    const user = await super.run(order);
    return user.id > 0 ? user : Promise.reject(new Error());
  }
}

export class Several extends WorkflowRunner.for({
  input: [Number, optional(String)],
  output: ['ids', maybe('ids'), settled('ids'), allOf('doubled'), Boolean],
}) {
  @TwEntrypoint()
  async ids({ input: [id] }: Results<Several>) {
    return [id];
  }

  @TwEntrypoint()
  doubled(@TwParam(each('ids')) id: number) {
    return id * 2;
  }
}

export class Generic<Row> {
  @TwEntrypoint()
  rows(): Row[] {
    return [];
  }

  @TwEntrypoint({ fallback: () => 0 })
  count({ rows }: Results<Generic<Row>>, row: Partial<Row>, any: Record<PropertyKey, unknown>) {
    return rows.length;
  }
}

export class RegisterQueue extends WorkflowQueue.for(Register) {}
export const registered = TypedWorkflowModule.forFeature({ runner: Register });

export async function use(
  register: Register,
  several: Several,
  queue: RegisterQueue,
  cache: WorkflowCache,
) {
  const order = { email: '' };
  const user = await register.run(order);
  typeOf(user).is<User>(true);
  typeOf(await queue.result(await queue.enqueue(order))).is<User>(true);
  typeOf(await cache.peek(register, order)).is<Option<User>>(true);
  typeOf(await new TwContainerBuilder().build({ runner: Register }).run(order)).is<User>(true);
  typeOf(await withValues(register, [['user', user]]).run(order)).is<User>(true);
  typeOf(await several.run([1, 'a'])).is<
    [number[], number[] | undefined, PromiseSettledResult<number[]>, number[], boolean]
  >(true);
  const general: WorkflowRunner<Order, User> = register;

  // refused: 'number' is not assignable to parameter of type 'Order'
  await register.run(1);
  // refused: Type 'string' is not assignable to type 'User'
  withValues(register, [['user', 'Ann']]);
  // refused: is not assignable to parameter of type 'User'
  await cache.set(register, order, 'Ann');
  return general;
}

export class Wrong extends WorkflowRunner.for({ output: 'usr' }) {
  @TwEntrypoint()
  user(): User {
    return { id: 1, plan: 'free' };
  }

  @TwEntrypoint()
  // refused: Property 'usr' does not exist
  misspelt({ usr }: Results<Wrong>) {}

  // refused: Results takes the steps of its own class, not of': Register
  @TwEntrypoint()
  foreign({ user }: Results<Register>) {}

  // refused: the fallback must give
  @TwEntrypoint({ fallback: () => 'gold' })
  plan({ user }: Results<Wrong>) {
    return user.plan;
  }
}

export class NoRunner {
  @TwEntrypoint()
  // refused: Property 'input' does not exist
  first({ input }: Results<NoRunner>) {}
}

export async function useWrong(wrong: Wrong) {
  // refused: the output names no step of this class': "usr"
  return (await wrong.run()).id;
}
