// For a longer search: SEED=1 RUNS=5000 npm run jest -- test/ledger/runs
import fc from 'fast-check';
import { movesIn } from './judge.js';
import type { Entry, Ledger } from './ledger.js';

export const NO_TIME_LIMIT = 3_600_000;

const SEED = Number(process.env.SEED ?? 20_261_224);

/**
 * Plays drawn scenarios, and throws the smallest that has a fault. It also throws unless one play in
 * twenty had each of the sights in `mustSee`, since a search that met no trouble proves nothing.
 */
export async function search(
  scenarios,
  play,
  { runs, mustSee }: { runs: number; mustSee: Sight[] },
) {
  const plays = [];
  const property = fc.asyncProperty(scenarios, async (scenario) => {
    const played = await play(scenario);
    plays.push(played);
    if (played.faults.length > 0) throw new Error([...played.faults, '', story(played)].join('\n'));
  });
  await fc.assert(property, {
    seed: SEED,
    numRuns: Number(process.env.RUNS ?? runs),
    // By default, fast-check begins with small values, in which little can go wrong.
    unbiased: true,
    includeErrorInReport: true,
    // Shrinking a job's scenario can take minutes. What it has reached by then is reported.
    ...(process.env.RUNS === undefined && {
      interruptAfterTimeLimit: 180_000,
      markInterruptAsFailure: true,
    }),
  });

  const missed = mustSee.filter((sight) => plays.filter(SIGHTS[sight]).length <= plays.length / 20);
  if (missed.length > 0) throw new Error(`Too few plays had ${missed.join(', or ')}.`);
}

/** The calls in order, a line for each. */
export function story({ ledger }: { ledger: Ledger }): string {
  const lineOf = ({ verb, thing, step, key = 'none', effects, trouble }: Entry) =>
    `${verb} ${thing ?? step}: key ${key.slice(0, 6)}, effects [${effects}], trouble ${trouble}`;
  return ledger.entries.map(lineOf).join('\n');
}

const hasRepeats = (values: unknown[]) => new Set(values).size < values.length;

type Sight = keyof typeof SIGHTS;
const SIGHTS = {
  'a success': ({ endings }) => endings.some(({ receipts }) => receipts),
  'a failure': ({ endings }) => endings.some(({ error }) => error),
  'an undo before a success': ({ ledger, endings }) =>
    endings[0].receipts?.length > 0 && ledger.gateway.effects.some(({ isLive }) => !isLive),
  'an undo two sub-workflows down': ({ ledger }) =>
    ledger.entries.some(({ verb, step }) => verb === 'undo' && /_\d_\d/.test(step)),
  'a failed undo': ({ endings }) => endings.some(({ failedUndos }) => failedUndos.length > 0),
  'a key that came again': ({ ledger }) =>
    hasRepeats(ledger.entries.flatMap(({ verb, key }) => (verb === 'do' && key ? key : []))),
  'a key that was renewed': ({ ledger }) =>
    hasRepeats(ledger.gateway.effects.flatMap(({ key, thing }) => (key ? thing : []))),
  'an item that moved': ({ ledger }) => movesIn(ledger).length > 0,
  'a retry by hand': ({ endings }) => endings.length > 1,
  'a cancellation': ({ endings }) => endings.some(({ error }) => error?.code === 'CANCELLED'),
  'a killed worker': ({ ledger }) => ledger.entries.some(({ caller }) => caller.isDead),
};
