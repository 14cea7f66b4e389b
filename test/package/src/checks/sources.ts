// Every parameter has @TwParam, so nothing here leans on decorator metadata.
import { strict as assert } from 'node:assert';
import { Injectable } from '@nestjs/common';
import {
  allOf,
  each,
  firstOf,
  maybe,
  resultOf,
  settled,
  StepContext,
  TwConstraint,
  TwEntrypoint,
  TwParam,
  TypedWorkflowModule,
  WorkflowRunner,
} from 'nestjs-typed-workflow';
import { type Checks, withApp } from '../harness.js';

// Exported, so that `declaration` has to name the inferred types.
@Injectable()
export class GuestSteps {
  @TwEntrypoint()
  async names(@TwParam(String) list: string) {
    return list.split(',');
  }

  @TwEntrypoint()
  guest(@TwParam(each('names')) name: string, @TwParam(StepContext) context: StepContext) {
    return { name, seat: context.index };
  }

  @TwEntrypoint()
  isCrowd(@TwParam('names') names: string[]) {
    return names.length > 2;
  }

  @TwEntrypoint()
  @TwConstraint('isCrowd', { is: true })
  hall() {
    return 'hall';
  }

  @TwEntrypoint()
  @TwConstraint('isCrowd', { is: false })
  kitchen() {
    return 'kitchen';
  }

  @TwEntrypoint()
  async band(): Promise<string> {
    throw new Error('booked out');
  }
}

@Injectable()
export class PartySteps {
  @TwEntrypoint()
  party(
    @TwParam(allOf(resultOf(GuestSteps, 'guest'))) guests: { name: string; seat?: number }[],
    @TwParam(firstOf(resultOf(GuestSteps, 'hall'), resultOf(GuestSteps, 'kitchen'))) room: string,
    @TwParam(maybe(resultOf(GuestSteps, 'hall'))) rented: string | undefined,
    @TwParam(settled(resultOf(GuestSteps, 'band'))) band: PromiseSettledResult<string>,
  ) {
    return { seats: guests.map(({ seat }) => seat), room, rented, band: band.status };
  }
}

export class PartyWorkflow extends WorkflowRunner.for({
  input: String,
  output: resultOf(PartySteps, 'party'),
}) {}

export const sourceChecks: Checks = {
  'runs steps that are taken by name': () =>
    withApp(
      {
        imports: [TypedWorkflowModule.forFeature({ runner: PartyWorkflow })],
        providers: [GuestSteps, PartySteps],
      },
      async (app) => {
        const { room, ...rest } = await app.get(PartyWorkflow).run('Ada,Alan');
        assert.equal(room.toUpperCase(), 'KITCHEN');
        assert.deepEqual(rest, { seats: [0, 1], rented: undefined, band: 'rejected' });
      },
    ),
};
