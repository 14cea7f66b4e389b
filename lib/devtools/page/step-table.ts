import type { StepDescription, WorkflowDescription } from '../../inspect/description.js';
import { edgeLabel } from '../../inspect/edges.js';
import { formatNumber } from '../format.js';
import { type Content, type Markup, markup } from '../markup.js';
import { tagsOf } from '../picture/step-box.js';
import { types } from './summary.js';

/** The most steps in a list, so that the page stays quick for a workflow of any size. */
export const MOST_ROWS = 500;

/** The graph in words: for a screen reader, for names that the picture cuts short, or in its place. */
export function stepTable(description: WorkflowDescription): Markup {
  const { steps, pruned } = description;
  const rows = steps.slice(0, MOST_ROWS).map((step, index) => {
    const takes = sourcesOf(step).map((type) => ({ type, optional: false }));
    return markup`
      <tr id="step-${index}">
        <th scope="row">${stepName(step)}</th>
        <td>${types(takes, 'nothing')}</td>
        <td>${resultsOf(step)}</td>
        <td>${policiesOf(step).map((text) => markup`<span class="chip">${text}</span> `)}</td>
      </tr>`;
  });
  const headings = ['Step', 'Takes', 'Gives', 'Priority and policies'];
  const cut = `These are the first ${MOST_ROWS} of ${formatNumber(steps.length)} steps.`;
  const dropped = pruned.slice(0, MOST_ROWS).join(', ') + (pruned.length > MOST_ROWS ? ', …' : '');
  return markup`
    <section class="card" aria-labelledby="steps">
      <header><h2 id="steps">Steps</h2><small>Choose a run to see how they went.</small></header>
      <div class="scroll" tabindex="0" role="group" aria-label="Table of steps"><table>
        <thead><tr>${headings.map((text) => markup`<th scope="col">${text}</th>`)}</tr></thead>
        <tbody>${rows}</tbody>
      </table></div>
      ${steps.length > MOST_ROWS && markup`<footer>${cut}</footer>`}
      ${pruned.length > 0 && markup`<footer>Pruned: ${dropped}</footer>`}
    </section>`;
}

/** Lists each source once, even if it has several edges in the picture. */
function sourcesOf({ params, constraints, after = [] }: StepDescription): string[] {
  return [
    ...params.flatMap(({ type, kind }) =>
      kind === 'signal' || kind === 'context' ? [] : edgeLabel({ type, kind }),
    ),
    ...constraints.map(({ type, hasNone, is }) =>
      edgeLabel({ type, kind: hasNone ? 'unless' : 'if', is }),
    ),
    ...after.map(({ type }) => edgeLabel({ type, kind: 'after' })),
  ];
}

/** A result with no type is described under its step's name, which the row has already. */
function resultsOf({ name, results }: StepDescription): Content {
  const type = results[0]?.type;
  if (type === name) return markup`<small>a value, by name</small>`;
  if (type === `listOf(${name})`) return markup`<small>a list, by name</small>`;
  return types(results, 'nothing');
}

function policiesOf(step: StepDescription): string[] {
  const pulled = step.phase === step.priority ? [] : [`needed at ${step.phase} priority`];
  return [...pulled, ...tagsOf(step).map(({ text }) => text)];
}

export function stepName({ name }: StepDescription): Markup {
  const method = name.lastIndexOf('.') + 1;
  return markup`<span class="step-name">${name.slice(0, method)}<wbr><b>${name.slice(method)}</b></span>`;
}
