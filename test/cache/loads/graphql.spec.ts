import { expect, jest, test } from '@jest/globals';
import { Inject, Injectable } from '@nestjs/common';
import {
  Field,
  GraphQLModule,
  Int,
  ObjectType,
  Parent,
  Query,
  ResolveField,
  Resolver,
} from '@nestjs/graphql';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import {
  listOf,
  mapOf,
  TwEntrypoint,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';

// It only serves GraphiQL, and requires an ES module, which jest cannot do.
jest.mock('@fastify/static', () => ({}));
const { MercuriusDriver } = await import('@nestjs/mercurius');

@ObjectType()
class Author {
  @Field(() => String) name: string;
}

@ObjectType()
class Post {
  @Field(() => Int) authorId: number;
}

@Injectable()
class AuthorSteps {
  queries = [];

  @TwEntrypoint({ params: [listOf(Number)], returns: mapOf(Number, Author) })
  async load(ids) {
    this.queries.push(ids);
    return new Map(ids.map((id) => [id, { name: `Author ${id}` }]));
  }
}

class Authors extends WorkflowRunner.for({
  input: listOf(Number),
  output: mapOf(Number, Author),
}) {}

@Resolver(() => Post)
class PostResolver {
  constructor(@Inject(Authors) private readonly authors: Authors) {}

  @Query(() => [Post])
  posts() {
    return Array.from({ length: 100 }, (_, authorId) => ({ authorId }));
  }

  @ResolveField(() => Author)
  async author(@Parent() { authorId }: Post) {
    return (await this.authors.run([authorId])).get(authorId);
  }
}

test('a GraphQL field of 100 parents makes one query, and the next request none', async () => {
  const module = await Test.createTestingModule({
    imports: [
      GraphQLModule.forRoot({ driver: MercuriusDriver, autoSchemaFile: true }),
      TypedWorkflowModule.forFeature({
        runner: Authors,
        cache: { ttl: 60_000, batch: { window: 0 } },
      }),
    ],
    providers: [AuthorSteps, PostResolver],
  }).compile();
  const app = await module.createNestApplication(new FastifyAdapter(), { logger: false }).init();
  try {
    await app.listen(0, '127.0.0.1');
    const headers = { 'content-type': 'application/json' };
    const body = JSON.stringify({ query: '{ posts { author { name } } }' });
    const posts = Array.from({ length: 100 }, (_, id) => ({ author: { name: `Author ${id}` } }));
    for (let request = 0; request < 2; request++) {
      const response = await fetch(`${await app.getUrl()}/graphql`, {
        method: 'POST',
        headers,
        body,
      });
      expect(await response.json()).toEqual({ data: { posts } });
    }
    expect(app.get(AuthorSteps).queries.map((ids) => ids.length)).toEqual([100]);
  } finally {
    await app.close();
  }
});
