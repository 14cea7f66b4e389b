import { inRounds, isolated } from '../support/isolate.js';
import { PEERS } from '../support/peers.js';
import { SHAPES } from '../support/shapes.js';
import { printTable, times } from '../support/table.js';
import { microseconds } from '../support/timing.js';

const CONTESTANTS = {
  async ours(shape) {
    const { moduleFor, oneClassRunner, runnerOf } = await import('../support/nest.js');
    const runner = await (shape.withResults
      ? oneClassRunner(shape.withResults)
      : runnerOf(moduleFor(shape)));
    return () => runner.run(shape.input);
  },
  'by hand': (shape) => () => shape.byHand(shape.steps, shape.input),
  ...PEERS,
};

export async function time(shapeName, contestant, quick) {
  const shape = SHAPES[shapeName];
  return microseconds(await CONTESTANTS[contestant](shape), shape.expected, quick);
}

export async function report({ quick }) {
  const rows = [];
  for (const shape of Object.keys(SHAPES)) {
    const µs = await inRounds(quick ? 1 : 7, Object.keys(CONTESTANTS), (contestant) =>
      isolated(import.meta.url, 'time', shape, contestant, quick),
    );
    const fastestPeer = Math.min(...Object.keys(PEERS).map((peer) => µs[peer]));
    rows.push({
      shape,
      ...µs,
      'fastest peer / ours': times(fastestPeer / µs.ours),
      'ours / by hand': times(µs.ours / µs['by hand']),
    });
  }
  printTable('Microseconds a run', rows);
}
