import { readFile } from 'node:fs/promises';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { TypedWorkflowModule } from 'nestjs-typed-workflow';
import { startApp } from '../support/app.js';
import { deferred, flush } from '../support/async.js';
import { importSource } from './import-source.js';
import { clientOf } from './shop.js';

const readme = await readFile('README.md', 'utf8');
const blocksOf = (language: string) =>
  [...readme.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)\n\`\`\``, 'gms'))].map(
    ([, text]) => text,
  );
const greetingModule = blocksOf('ts').find((code) => code.includes('class GreetingModule'))!;

const cleanUps: (() => Promise<unknown>)[] = [];
afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())));

async function serve(source: string) {
  const { GreetingModule } = await importSource(source);
  const module = await Test.createTestingModule({ imports: [GreetingModule] }).compile();
  const app = module.createNestApplication();
  await app.listen(0, '127.0.0.1');
  cleanUps.push(() => app.close());
  return clientOf(await app.getUrl());
}

describe('the README', () => {
  it.each([
    ['hotel', ['flight']],
    ['pay', ['flight', 'hotel']],
  ])('opens with a trip that is cancelled when %s fails', async (failing, booked) => {
    const hidden = 'class Trip {} class Flight {} class Hotel {} class Receipt {} class Agency {}';
    const { TripSteps, BookTrip, Agency } = await importSource(`
      import { Injectable } from '@nestjs/common';
      import { TwEntrypoint, WorkflowRunner } from 'nestjs-typed-workflow';
      ${hidden} export { Agency };
      ${blocksOf('ts')[0]}`);
    const failed = deferred();
    const cancelled: string[] = [];
    const agency = {
      // In the first case the flight is booked only after the hotel's last attempt.
      flight: () =>
        (failing === 'hotel' ? failed.promise.then(flush) : flush()).then(() => 'flight'),
      hotel: async () => 'hotel',
      cancel: (booking: string) => cancelled.push(booking),
      [failing]: jest.fn(async () => {
        if (agency[failing].mock.calls.length === 3) failed.resolve();
        throw new Error('refused');
      }),
    };
    const app = await startApp({
      imports: [TypedWorkflowModule.forFeature({ runner: BookTrip })],
      providers: [TripSteps, { provide: Agency, useValue: agency }],
    });

    await expect(app.get(BookTrip).run({})).rejects.toThrow('refused');

    expect(cancelled.sort()).toEqual(booked);
  });

  it('has a first route that answers as shown', async () => {
    const [, path, answer] = /^\$ curl localhost:3000(\S+)\n(.*)$/.exec(blocksOf('console')[0])!;

    const app = await serve(greetingModule);

    expect((await app.get(path)).body).toEqual(JSON.parse(answer));
  });

  it('quotes the error that a missing decorator gives', async () => {
    const broken = greetingModule.replace('@TwEntrypoint()', '');

    await expect(serve(broken)).rejects.toThrow(blocksOf('text')[0]);
  });
});
