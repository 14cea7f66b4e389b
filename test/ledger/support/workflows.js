// Turns a drawn graph into components. Plain JavaScript, so that child processes can load it too.
//
// Each call of a step stands for one *thing* to be done, named by its path: `/step1[b]/step0` is
// step0 of the sub-workflow that step1 runs for item b. Its *address* is the same path as the
// library can see it, with a position for each item that has no `itemKey`: `/step1[0]/step0`.
// A step gives a *receipt* for its own effect and for each one beneath it, so the output of the
// outermost workflow lists the effects that the run relied on. The *basis* of a call is the effects
// of all the steps that it depends on.
import { handleAll, retry, timeout, TimeoutStrategy, wrap } from 'cockatiel';

export const OUTERMOST = 'Flow';
export const TIMEOUT = 10;
export const INPUT = { thing: '', address: '', steps: [], basis: [] };

/** What a step does at the gateway, and what it declares about that. */
export const KINDS = {
  none: {},
  plain: { hasEffect: true, hasUndo: true, idempotent: false },
  undeclared: { hasEffect: true, hasUndo: true },
  keyed: { hasEffect: true, hasKey: true, hasUndo: true, idempotent: true },
  'keyed, undeclared': { hasEffect: true, hasKey: true, hasUndo: true },
  'keyed, no undo': { hasEffect: true, hasKey: true },
  'undo only': { hasUndo: true, idempotent: true },
};

/**
 * One workflow for `graph`, and then one for each graph inside it. `library` has the exports of any
 * release. Steps reach the gateway by `host.ask(request, component)`, and sub-workflows by
 * `host.runnerOf(name)`.
 */
export function workflowsOf(graph, library, host, name = OUTERMOST) {
  const inner = graph.steps.flatMap((step, index) =>
    step.inner ? workflowsOf(step.inner, library, host, innerName(name, index)) : [],
  );
  return [workflowOf(graph, library, host, name), ...inner];
}

const innerName = (name, index) => `${name}_${index}`;

function workflowOf(graph, library, host, name) {
  const { allOf, each, listOf, settled, StepContext, token, TwEntrypoint } = library;
  const [Input, Item, Output] = ['Input', 'Item', 'Output'].map((type) => token(type));
  const types = graph.steps.map((_, index) => token(`Result${index}`));
  const results = graph.steps.map((step, index) => {
    if (step.isSettled) return allOf(settled(types[index]));
    return step.each ? listOf(types[index]) : types[index];
  });

  const Steps = { [name]: class {} }[name];
  function addStep(key, options, method) {
    Steps.prototype[key] = method;
    TwEntrypoint(options)(Steps.prototype, key, { value: method });
  }
  addStep('list', { params: [], returns: listOf(Item) }, function () {
    return graph.list === 'changing' ? host.ask({ verb: 'list' }, this) : graph.list;
  });
  graph.steps.forEach((step, index) => {
    const items = step.each ? each(Item) : listOf(Item);
    const earlier = step.takes.map((other) => results[other]);
    const params = [StepContext, Input, items, ...earlier];
    const options = { params, returns: types[index], ...optionsOf(step, `undo${index}`) };
    addStep(`step${index}`, options, methodOf(step, host, innerName(name, index)));
    Steps.prototype[`undo${index}`] = undoOf(step, host);
  });
  addStep('last', { params: [listOf(Item), ...results], returns: Output }, function (_, ...all) {
    const receipts = receiptsIn(all);
    if (name !== OUTERMOST) return receipts;
    const request = { verb: 'finish', thing: '/last', basis: effectsOf(receipts) };
    return host.ask(request, this).then(() => receipts);
  });
  Steps.prototype[Symbol.dispose] = function () {
    this.isDisposed = true;
  };

  const { isPerRun, waitForSteps } = graph;
  return { name, Steps, isPerRun, input: Input, output: Output, waitForSteps };
}

function optionsOf({ kind, each, limit, attempts, undoAttempts, hasFallback }, undo) {
  const { hasUndo, idempotent } = KINDS[kind];
  const dropping = timeout(TIMEOUT, TimeoutStrategy.Aggressive);
  return {
    ...(each === 'by itemKey' && { itemKey: (item) => item }),
    ...(limit === 'timeout' && { timeout: TIMEOUT }),
    ...(limit === 'policy'
      ? { policy: wrap(retry(handleAll, { maxAttempts: attempts - 1 }), dropping) }
      : { retry: { attempts, delay: 1 } }),
    ...(hasFallback && { fallback: () => ({ receipts: [] }) }),
    ...(hasUndo && {
      compensate: { method: undo, retry: { attempts: undoAttempts, delay: 1 } },
      idempotent,
    }),
  };
}

/** Runs the step's sub-workflows, and then calls the gateway. */
function methodOf({ kind, each, inner, loops }, host, innerWorkflow) {
  const { hasEffect, hasKey, hasUndo } = KINDS[kind];
  return async function (context, input, items, ...earlier) {
    const { step, index, attempt } = context;
    const basis = [...input.basis, ...effectsOf(receiptsIn(earlier))];
    let call = extend({ ...input, steps: [...input.steps, step], basis }, `/${step.split('.')[1]}`);
    if (each) call = extend(call, `[${items}]`, `[${each === 'by itemKey' ? items : index}]`);

    const beneath = [];
    const inputs = loops ? items.map((item, at) => extend(call, `(${item})`, `(${at})`)) : [call];
    for (const innerInput of inner ? inputs : []) {
      beneath.push(...(await host.runnerOf(innerWorkflow).run(innerInput, { parent: context })));
    }

    // A step's undo also takes back the effects beneath it that have no undo of their own.
    const adopted = hasUndo ? effectsOf(beneath.filter((receipt) => !receipt.hasUndo)) : [];
    const key = hasKey ? context.idempotencyKey : undefined;
    const request = { verb: 'do', ...call, step, index, attempt, key, hasEffect, hasUndo, adopted };
    const own = await host.ask(request, this);
    const receipts = hasEffect ? [...beneath, { thing: call.thing, effect: own }] : beneath;
    return {
      receipts: hasUndo ? receipts.map((receipt) => ({ ...receipt, hasUndo })) : receipts,
      effects: hasEffect ? [own, ...adopted] : adopted,
    };
  };
}

function undoOf({ kind, undoAttempts }, host) {
  return function ({ effects }, context) {
    const key = KINDS[kind].hasKey ? context.idempotencyKey : undefined;
    const isLastTry = context.attempt === undoAttempts;
    return host.ask({ verb: 'undo', step: context.step, kind, effects, key, isLastTry }, this);
  };
}

function extend(call, toThing, toAddress = toThing) {
  return { ...call, thing: call.thing + toThing, address: call.address + toAddress };
}

const effectsOf = (receipts) => receipts.map(({ effect }) => effect);

/** `results` are what steps gave: alone, in lists, or settled. */
function receiptsIn(results) {
  return results.flat().flatMap((result) => (result.value ?? result).receipts ?? []);
}
