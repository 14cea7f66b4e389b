import { readFile } from 'node:fs/promises';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { split } from '../docs/pages.js';
import { startApp } from '../support/app.js';
import { flush } from '../support/async.js';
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

/** Starts the code above the first route, with an agency that books whatever it is asked to. */
async function startTrip(overrides = {}) {
  const [source] = split(readme).code.split(greetingModule);
  const { TripsModule, BookTrip, Agency, sent } = await importSource(source);
  const app = await startApp({ imports: [TripsModule] });
  const agency = { flight: () => 'flight', hotel: () => 'hotel', weather: () => 'sunny' };
  Object.assign(app.get(Agency), agency, overrides);
  return { trip: app.get(BookTrip), sent };
}

describe('the README', () => {
  it('opens with a trip whose flight is cancelled, though it is booked after the hotel failed', async () => {
    const cancel = jest.fn();
    const { trip } = await startTrip({
      flight: () => flush().then(() => 'flight'),
      hotel: () => Promise.reject(new Error('full')),
      cancel,
    });

    await expect(trip.run({})).rejects.toThrow('full');

    expect(cancel.mock.calls.map(([booking]) => booking)).toEqual(['flight']);
  });

  it('links the steps of other modules by their types', async () => {
    const { trip, sent } = await startTrip();
    const itinerary = { parts: ['flight', 'hotel', 'sunny'] };

    expect(await trip.run({})).toEqual(itinerary);
    expect(sent).toEqual([[itinerary, { count: 3 }]]);
  });

  it('installs the tarball of this version', async () => {
    const { name, version } = JSON.parse(await readFile('package.json', 'utf8'));

    expect(readme).toContain(`/${name}-${version}.tgz`);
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
