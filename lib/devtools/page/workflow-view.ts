import type { Trigger } from '../../events/workflow-event.js';
import type { WorkflowDescription } from '../../inspect/description.js';
import { formatDuration, formatNumber } from '../format.js';
import type { RunRecord } from '../history/run-record.js';
import { type RunView, viewOf } from '../history/run-view.js';
import type { WorkflowHistory } from '../history/workflow-history.js';
import { type Markup, markup } from '../markup.js';
import { iconFor, wordFor } from '../outcomes.js';
import { drawGraph, drawLegend, graphStyles } from '../picture/graph.js';
import { layOut, type Layout, LIMITS } from '../picture/layout.js';
import type { View } from './document.js';
import { errorText } from './notes.js';
import { linkTo } from './sidebar.js';
import { stepTable } from './step-table.js';
import { summary, warningList } from './summary.js';
import { waterfall } from './waterfall.js';

const TRIGGERS: Record<Trigger, string> = {
  call: 'Called',
  load: 'Cache miss',
  refresh: 'Background refresh',
};

const layouts = new WeakMap<WorkflowDescription, Layout | undefined>();

/** A workflow's graph, with the waterfall of a run or else the table of its steps. */
export function workflowView(
  workflow: WorkflowHistory,
  { run, notice }: { run?: RunRecord; notice?: Markup },
): View {
  const { description, name } = workflow;
  if (!layouts.has(description)) layouts.set(description, layOut(description));
  const layout = layouts.get(description);
  const view = run && viewOf(description, run);
  const main = markup`
    ${notice && markup`<p class="notice" role="status">${notice}</p>`}
    ${summary(workflow)}
    ${warningList(description)}
    <section class="card" aria-labelledby="graph">
      <header>
        ${view ? runHeading(view) : markup`<h2 id="graph">Graph</h2>`}
        <span class="tools">
          ${layout && markup`<label class="zoom"><input type="checkbox"> Actual size</label>`}
          ${view && markup`<a href="${linkTo(workflow)}">Close run</a>`}
        </span>
      </header>
      ${run?.error && markup`<p class="run-error">${errorText(run.error)}</p>`}
      ${layout ? picture(description, layout, view) : tooLarge()}
    </section>
    ${view ? waterfall(view) : stepTable(description)}`;
  const title = run ? `Run #${run.id} · ${name}` : name;
  return { status: 200, title, main, styles: layout && graphStyles(layout) };
}

function runHeading({ run, duration }: RunView): Markup {
  const startedAt = new Date(run.startedAt).toISOString();
  const joint = { done: 'in', failed: 'after', running: 'for' }[run.state];
  return markup`
    <h2 id="graph">Run #${run.id}</h2>
    <span class="verdict ${run.state}">
      ${iconFor(run.state)} ${wordFor(run.state)} ${joint} ${formatDuration(duration)}
    </span>
    <small>${run.jobId === undefined ? TRIGGERS[run.trigger] : markup`Job <code>${run.jobId}</code>`} at
      <time datetime="${startedAt}" title="${startedAt}">${startedAt.slice(11, 19)} UTC</time>
    </small>`;
}

function picture(description: WorkflowDescription, layout: Layout, run?: RunView): Markup {
  return markup`
    <div class="canvas">${drawGraph(description, layout, run)}</div>
    ${drawLegend(layout, run)}`;
}

function tooLarge(): Markup {
  return markup`<p class="empty">This graph is too large to lay out without holding up the app.
    The limits are ${LIMITS.steps} steps, and edges that span ${formatNumber(LIMITS.span)} rows in
    all. Its steps are listed below, and <code>runner.toMermaid()</code> gives the whole graph.</p>`;
}
