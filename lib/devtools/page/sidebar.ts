import { now } from '../../events/event-hub.js';
import { formatAge, formatCount, formatDuration, formatNumber } from '../format.js';
import type { RunRecord } from '../history/run-record.js';
import type { WorkflowHistory } from '../history/workflow-history.js';
import { type Markup, markup } from '../markup.js';
import { iconFor, wordFor } from '../outcomes.js';

export const LOGO = markup`<svg xmlns="http://www.w3.org/2000/svg" width="26" height="26"
  viewBox="0 0 26 26" aria-hidden="true"><rect width="26" height="26" rx="7" fill="#5b54e8"/>
  <path d="M13 6.5L6.5 13l6.5 6.5 6.5-6.5z" fill="none" stroke="#b9b5ff" stroke-width="1.4"/>
  <path d="M13 6.5h0M6.5 13h0M19.5 13h0M13 19.5h0" stroke="#fff" stroke-width="5"
  stroke-linecap="round"/></svg>`;

export function sidebar(
  workflows: readonly WorkflowHistory[],
  chosen?: WorkflowHistory,
  chosenRun?: RunRecord,
): Markup {
  const items = workflows.map((workflow) => {
    const { finished, failed } = workflow.totals;
    return markup`
      <li><a href="${linkTo(workflow)}" aria-current="${String(workflow === chosen)}">
        <span class="name">${workflow.name}</span>
        <small>${formatCount(finished, 'run')}${
          failed > 0 && markup` · <span class="bad">${formatNumber(failed)} failed</span>`
        }</small>
      </a></li>`;
  });
  return markup`
    <aside>
      <p class="brand">${LOGO} Workflows</p>
      <nav class="workflows" aria-label="Workflows"><ul>${items}</ul></nav>
      ${chosen && runList(chosen, chosenRun)}
    </aside>`;
}

function runList(workflow: WorkflowHistory, chosen: RunRecord | undefined): Markup {
  const time = now();
  const items = workflow.runs.map(
    (run) => markup`
      <li><a href="${linkTo(workflow, run)}" aria-current="${String(run === chosen)}">
        ${iconFor(run.state)}<span class="unseen">${wordFor(run.state)}:</span>
        <span class="id">#${run.id}</span>
        <small>${formatAge(time - run.startedAt)}</small>
        <span class="took">${formatDuration(run.end?.at ?? time - run.startedAt)}</span>
      </a></li>`,
  );
  const none = markup`<p class="empty">None yet. Call the workflow, then reload.</p>`;
  return markup`
    <nav class="runs" aria-labelledby="runs">
      <header><h2 id="runs">Recent runs</h2><a href="${linkTo(workflow, chosen)}">Reload</a></header>
      ${items.length > 0 ? markup`<ol>${items}</ol>` : none}
    </nav>`;
}

/** The link is only a query string, so it works under any prefix and behind any proxy. */
export function linkTo({ name }: WorkflowHistory, run?: RunRecord): string {
  return `?${new URLSearchParams({ workflow: name, ...(run && { run: `${run.id}` }) }).toString()}`;
}
