import { fork } from 'node:child_process';

/** Calls a module's export in a new process. Gives its result, and the process to end. */
export function spawn(module, name, ...args) {
  const job = JSON.stringify([module, name, args]);
  const child = fork(new URL('child.js', import.meta.url), [job], { execArgv: ['--expose-gc'] });
  const exit = new Promise((resolve) => child.once('exit', resolve));
  return new Promise((resolve, reject) => {
    child.once('message', (result) => resolve({ result, end: () => (child.disconnect(), exit) }));
    exit.then(() => reject(new Error(`${name}(${args.join(', ')}) gave no result.`)));
  });
}

export async function isolated(module, name, ...args) {
  const { result, end } = await spawn(module, name, ...args);
  await end();
  return result;
}

/**
 * Each contestant's shortest time in several rounds. A shared machine has slow spells of many
 * seconds, which only ever add time, and would decide a median.
 */
export async function inRounds(rounds, contestants, measure) {
  const samples = Object.fromEntries(contestants.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const name of contestants) samples[name].push(await measure(name));
  }
  return Object.fromEntries(contestants.map((name) => [name, Math.min(...samples[name])]));
}

export function median(numbers) {
  return numbers.toSorted((a, b) => a - b)[numbers.length >> 1];
}
