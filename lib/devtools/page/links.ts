import type { RunRecord } from '../history/run-record.js';
import type { WorkflowHistory } from '../history/workflow-history.js';

/** Only a query, so it leads to this page at whatever address the browser has for it. */
export function linkTo({ name }: WorkflowHistory, run?: RunRecord): string {
  return `?${new URLSearchParams({ workflow: name, ...(run && { run: `${run.id}` }) }).toString()}`;
}
