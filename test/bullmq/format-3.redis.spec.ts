import { readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { raise } from './support/flow.js';
import { useRedis, withBullMQ } from './support/harness.js';
import { calling, nestedOn } from './support/nested.js';

const redis = useRedis();

/** The record of effects, `itemKey` and the undos of sub-workflows. Never edit it: add a file. */
const v3 = JSON.parse(readFileSync(new URL('fixtures/jobs-v3.json', import.meta.url), 'utf8'));
/** The fields that let a repeat take an undo off `failedUndos`, for the job `v3.failed`. */
const outcomes = JSON.parse(
  readFileSync(new URL('fixtures/jobs-undo-outcomes.json', import.meta.url), 'utf8'),
);
const TIMESTAMP = 1_800_000_000_000;

/** Books a seat for each name in a sub-workflow, and ships. `calls` gets each call with its key. */
function shop({ ship = () => {}, release = () => {} } = {}) {
  const calls: string[] = [];
  const note = (what, { idempotencyKey }) => void calls.push(`${what} ${idempotencyKey}`);
  const flows = (tw, runners) => ({
    job: {
      names: { run: () => ['ann', 'bob'] },
      book: {
        params: [tw.each('names'), tw.StepContext],
        itemKey: (name) => name,
        concurrency: 1,
        compensate: 'cancel',
        run: (name, parent) => runners.seats.run({ name }, { parent }),
      },
      cancel: (_, name) => void calls.push(`cancel ${name}`),
      bill: calling(tw, runners, 'bills', undefined, { after: ['book'] }),
      ship: { after: ['bill'], run: ship },
    },
    seats: {
      seat: {
        params: [tw.In, tw.StepContext],
        compensate: 'release',
        run: ({ name }, context) => (note(`seat ${name}`, context), new Date(0)),
      },
      release: (_, { name }, context) => (note(`release ${name}`, context), release(name)),
      mail: {
        params: [tw.In, tw.StepContext],
        after: ['seat'],
        run: ({ name }, c) => note(`mail ${name}`, c),
      },
    },
    bills: {
      lines: { run: () => ['fee'] },
      line: { params: [tw.each('lines'), tw.StepContext], itemKey: String, run: note },
    },
  });
  return { flows, calls };
}

// The keys in the fixture hold the queue's name and the job's time, so every test has these.
async function plant(fields = {}, more = {}) {
  await redis.client.flushall();
  const place = nestedOn(redis, { name: 'trips', checkpoints: true });
  await withBullMQ(place, (queue) => queue.add('job', v3.data, { jobId: 'id-job' }));
  await redis.client.hset(place.key, { ...fields, ...more, timestamp: TIMESTAMP });
  return place;
}
const plantBegun = (fields, more = {}) => plant(fields, { ats: 1, atm: 1, ...more });

test('jobs are written as the fixture has them', async () => {
  const place = await plant();
  let halfDone;
  const { flows, calls } = shop({
    ship: async () => ((halfDone = await place.fields()), raise()),
    release: (name) => name === 'ann' && raise(new Error('taken')),
  });

  await (await place.start(flows)).failure();

  const written = { data: v3.data, halfDone, failed: await place.fields(), calls };
  // The order of a record's members is no part of the format.
  const parsed = (all) =>
    JSON.parse(JSON.stringify(all), (_, text) => (text[0] === '{' ? JSON.parse(text) : text));
  const failed = { ...v3.failed, ...outcomes };
  expect(parsed(withoutRandomIds(written))).toEqual(parsed(withoutRandomIds({ ...v3, failed })));
});

function withoutRandomIds(jobs) {
  let count = 0;
  const numbered = () => `tw:undo-outcome:#${++count}`;
  return JSON.parse(JSON.stringify(jobs).replace(/tw:undo-outcome:[\da-f-]{36}/g, numbered));
}

test('a stored failed undo leaves the status when a retry by hand repeats it', async () => {
  const place = await plantBegun({ ...v3.failed, ...outcomes });
  const { queue } = await place.start(shop().flows);

  await queue.result('job');

  expect(await queue.status('job')).not.toHaveProperty('failedUndos');
});

describe('a job of version 3', () => {
  const undos = v3.calls.filter((call) => /^(cancel|release)/.test(call));

  test('that is half done goes on', async () => {
    const { flows, calls } = shop();
    await (await (await plantBegun(v3.halfDone)).start(flows)).queue.result('job');
    expect(calls).toEqual([]);
  });

  test('that is half done is undone with the keys that it used', async () => {
    const { flows, calls } = shop({ ship: () => raise() });
    await (await (await plantBegun(v3.halfDone)).start(flows)).failure();
    expect(calls).toEqual(undos);
  });

  test('that has failed repeats its failed undo, and renews the keys of what was undone', async () => {
    const { flows, calls } = shop();

    await (await (await plantBegun(v3.failed)).start(flows)).queue.result('job');

    const again = calls.filter((call) => v3.calls.includes(call));
    expect(again).toEqual([undos.at(-1), v3.calls.find((call) => call.startsWith('fee'))]);
    expect(calls).toHaveLength(6);
  });
});

describe('a record that is damaged or unknown is refused, and kept', () => {
  const named = (fields, part) => Object.keys(fields).find((name) => name.includes(part));
  const replaced = (fields, part, text) => ({ ...fields, [named(fields, part)]: text });
  const changed = (fields, part, members) =>
    replaced(
      fields,
      part,
      JSON.stringify({ ...JSON.parse(fields[named(fields, part)]), ...members }),
    );
  const { halfDone, failed } = v3;

  test.each([
    ['renewals that are no number', () => replaced(failed, ':v3:renewed:', 'x')],
    ['such renewals of an earlier format', () => ({ 'tw:renewed:Steps.book': '-1' })],
    ['an unfinished undo that is no JSON', () => replaced(failed, ':undoing:', '{"ord')],
    ['one with no key', () => changed(failed, ':undoing:', { key: undefined })],
    ['one with too few values', () => changed(failed, ':undoing:', { values: [] })],
    ['an inner undo with no values', () => changed(halfDone, ':inner:', { values: undefined })],
    ['one beneath no checkpoint', () => changed(halfDone, ':inner:', { beneath: { step: 'x' } })],
    ['a damaged list of calls', () => changed(halfDone, 'tw:item:"ann"', { beneath: [1] })],
    ['a damaged way of keying', () => replaced(halfDone, ':keyed:', '2')],
    ['a damaged list of item keys', () => replaced(halfDone, 'tw:item-keys', '{}')],
    ['a record of an unknown kind', () => ({ ...halfDone, 'tw:item:v3:parked:x': '1' })],
    ['a record of a later format', () => ({ 'tw:item:v4:renewed:x': '1' })],
  ])('%s', async (_, fieldsOf) => {
    const place = await plantBegun(fieldsOf());
    const before = await place.fields();
    const { flows, calls } = shop();

    const { code } = await (await place.start(flows)).failure();

    expect([code, calls, await place.fields()]).toEqual(['UNREADABLE_JOB', [], before]);
  });
});
