// What only `strict` can tell. The package tests compile this file too, so it imports no other.
import { optional, Results, TwEntrypoint, WorkflowRunner } from 'nestjs-typed-workflow';

export class User {
  id = 0;
}

export class Find extends WorkflowRunner.for({ input: optional(Number), output: 'found' }) {
  @TwEntrypoint({ fallback: () => null })
  async found({ input }: Results<Find>): Promise<User | null> {
    const id: number | undefined = input;
    // refused: possibly 'undefined'
    return input.toFixed() === `${id}` ? new User() : null;
  }

  @TwEntrypoint()
  id({ found }: Results<Find>) {
    // refused: possibly 'null'
    return found.id;
  }

  // refused: the fallback must give': User
  @TwEntrypoint({ fallback: () => null })
  async user() {
    return new User();
  }

  // refused: the fallback must give': User
  @TwEntrypoint({ returns: optional(User), fallback: 'nobody' })
  async declared() {
    return new User();
  }

  nobody() {
    return undefined;
  }
}

export class NoRunner {
  @TwEntrypoint({ fallback: () => null })
  async user() {
    return new User();
  }
}

export class Circle {
  @TwEntrypoint()
  // refused: implicitly has return type 'any'
  hen({ egg }: Results<Circle>) {
    // refused: circularly references itself
    return egg;
  }

  @TwEntrypoint()
  // refused: implicitly has return type 'any'
  egg({ hen }: Results<Circle>) {
    // refused: circularly references itself
    return hen;
  }
}

export async function use(find: Find) {
  // refused: possibly 'null'
  return (await find.run(1)).id;
}
