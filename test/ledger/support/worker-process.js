// Runs one app after another on the built package. Its parent plays the gateway.
import * as core from 'nestjs-typed-workflow';
import * as queues from 'nestjs-typed-workflow/bullmq';
import { startApp } from './app.js';

const asked = [];
const host = {
  library: { ...core, ...queues },
  log: (line) => process.send({ line }),
  ask: (request) =>
    new Promise((resolve, reject) => {
      process.send({ id: asked.push({ resolve, reject }) - 1, request });
    }),
};

let app;
process.on('disconnect', () => process.exit());
process.on('message', async ({ start, close, id, answer, error }) => {
  if (start) app = await startApp(start.graph, start.options, host);
  else if (close) await app.close();
  else return error ? asked[id].reject(new Error(error)) : asked[id].resolve(answer);
  process.send({});
});
