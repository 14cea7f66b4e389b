import { benchQueue } from '../queue/index.js';
import { percent, printTable } from '../support/table.js';

export async function report({ quick }) {
  const rows = (await benchQueue({ quick })).map(
    ({ workers, bare, ours, oursWithCheckpoints }) => ({
      workers,
      'bare BullMQ': bare,
      ours,
      'ours / bare': percent(ours / bare),
      'with checkpoints': oursWithCheckpoints,
      'that / bare': percent(oursWithCheckpoints / bare),
    }),
  );
  printTable('Jobs a second', rows);
}
