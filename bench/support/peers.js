// Each gives a function that runs a shape. Whatever a peer lets one build ahead is built ahead.

/** Reads a step's arguments from results by name, with no array for the usual few. */
function callerOf(step, needs) {
  const [a, b, c] = needs;
  if (needs.length === 1) return (results) => step(results[a]);
  if (needs.length === 2) return (results) => step(results[a], results[b]);
  if (needs.length === 3) return (results) => step(results[a], results[b], results[c]);
  return (results) => step(...needs.map((need) => results[need]));
}

const isAsync = (step) => step.constructor.name === 'AsyncFunction';
const stepsOf = ({ steps, needs }) =>
  Object.keys(needs).map((name) => ({
    name,
    step: steps[name],
    call: callerOf(steps[name], needs[name]),
    // The input is no task: a step that takes it finds it in a closure.
    waitsFor: needs[name].filter((need) => need !== 'input'),
  }));

function withAuto(auto, shape) {
  const steps = stepsOf(shape);
  const tasks = {};
  for (const { name, step, call, waitsFor } of steps) {
    const task = isAsync(step)
      ? (results, done) => void call(results).then((value) => done(null, value), done)
      : (results, done) => done(null, call(results));
    const start = { input: shape.input };
    tasks[name] = waitsFor.length > 0 ? [...waitsFor, task] : (done) => task(start, done);
  }
  const last = steps.at(-1).name;
  return () =>
    new Promise((resolve, reject) => {
      auto(tasks, (error, results) => (error ? reject(error) : resolve(results[last])));
    });
}

export const PEERS = {
  'neo-async': async (shape) => withAuto((await import('neo-async')).default.auto, shape),
  async: async (shape) => withAuto((await import('async')).default.auto, shape),

  async grfn(shape) {
    const { default: grfn } = await import('grfn');
    const run = grfn(
      stepsOf(shape).map(({ step, waitsFor }) =>
        waitsFor.length > 0 ? [step, waitsFor.map((need) => shape.steps[need])] : step,
      ),
    );
    return () => run(shape.input);
  },

  async 'p-graph'(shape) {
    const { PGraph } = await import('p-graph');
    const steps = stepsOf(shape);
    let results;
    const nodes = steps.map(({ name, step, call }) => {
      const run = isAsync(step)
        ? async () => void (results[name] = await call(results))
        : () => void (results[name] = call(results));
      return [name, { run }];
    });
    const edges = steps.flatMap(({ name, waitsFor }) => waitsFor.map((need) => [need, name]));
    const graph = new PGraph(new Map(nodes), edges);
    const last = steps.at(-1).name;
    return async () => {
      results = { input: shape.input };
      await graph.run();
      return results[last];
    };
  },

  async 'better-all'(shape) {
    const { all } = await import('better-all');
    const steps = stepsOf(shape);
    const tasks = {};
    for (const { name, step, waitsFor } of steps) {
      tasks[name] = async function () {
        if (waitsFor.length === 0) return step(shape.input);
        const args = [];
        for (const need of waitsFor) args.push(await this.$[need]);
        return step(...args);
      };
    }
    const last = steps.at(-1).name;
    return async () => (await all(tasks))[last];
  },
};
