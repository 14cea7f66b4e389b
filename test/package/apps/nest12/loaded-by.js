// Prints the address of every module that importing an entry point loads.
import { createRequire, register } from 'node:module';
import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';

const { port1, port2 } = new MessageChannel();
register('./report-loads.js', import.meta.url, { data: port2, transferList: [port2] });
await import(process.argv[2]);

const loaded = Object.keys(createRequire(import.meta.url).cache);
for (let next; (next = receiveMessageOnPort(port1));) loaded.push(next.message);
console.log(JSON.stringify(loaded));
