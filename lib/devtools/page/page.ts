import { messageOf } from '../../support/text.js';
import { formatCount, shorten } from '../format.js';
import type { AppHistory, WorkflowHistory } from '../history/workflow-history.js';
import { type Content, type Markup, markup } from '../markup.js';
import { documentOf, type Page, type View } from './document.js';
import { sidebar } from './sidebar.js';
import { workflowView } from './workflow-view.js';

/** The page for `?workflow=Name&run=12`. With no query it shows the first workflow. */
export function pageFor({ workflows }: AppHistory, query: URLSearchParams): Page {
  const [name, runId] = [query.get('workflow'), query.get('run')];
  const workflow = name === null ? workflows[0] : workflows.find((one) => one.name === name);
  if (!workflow) {
    return documentOf(name === null ? noWorkflows() : unknownWorkflow(name), sidebar(workflows));
  }
  const run = runId === null ? undefined : workflow.find(Number(runId));
  const view =
    errorViewOf(workflow) ??
    (runId === null || run
      ? workflowView(workflow, { run })
      : { ...workflowView(workflow, { notice: unknownRun(workflow, runId) }), status: 404 });
  return documentOf(view, sidebar(workflows, workflow, run));
}

function noWorkflows(): View {
  const advice = markup`<p>Import <code>TypedWorkflowModule.forFeature()</code> in a module whose
    providers have <code>@TwEntrypoint</code> methods, and its graph will be drawn here.</p>`;
  return message(200, 'This app has no workflows', advice);
}

function unknownWorkflow(name: string): View {
  const advice = markup`<p>This app has no workflow named “${shorten(name, 100)}”. It may have been
    renamed, or be in a lazy module that is not loaded yet. Choose one from the list.</p>`;
  return message(404, 'No such workflow', advice);
}

function unknownRun(workflow: WorkflowHistory, id: string): Markup {
  return markup`<strong>Run #${shorten(id, 20)} is not here.</strong> This process keeps the
    workflow’s latest ${formatCount(workflow.limitOf('finished'), 'run')} and
    ${formatCount(workflow.limitOf('failed'), 'failure')}, in memory. The run may be older, from
    before a restart, or on another replica. Choose one of the recent runs.`;
}

function errorViewOf(workflow: WorkflowHistory): View | undefined {
  try {
    return void workflow.description;
  } catch (error) {
    return message(500, `${workflow.name} cannot run`, markup`<pre>${messageOf(error)}</pre>`);
  }
}

function message(status: View['status'], title: string, text: Content): View {
  return { status, title, main: markup`<div class="card message"><h1>${title}</h1>${text}</div>` };
}
