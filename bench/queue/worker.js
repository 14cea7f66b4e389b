// A worker process. It works for one contestant at a time, and ends with the process that forked it.
import { CONTESTANTS } from './work.js';

let worker;
process.on('message', async ({ contestant, place }) => {
  await worker?.close();
  worker = contestant && (await CONTESTANTS[contestant].startWorker(place));
  process.send('done');
});
process.on('disconnect', () => process.exit());
process.send('done');
