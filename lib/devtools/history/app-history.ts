import type { Observable } from 'rxjs';
import type { Workflow } from '../../container/workflow.js';
import { uniqueNames } from '../../graph/plan.js';
import { WorkflowHistory } from './workflow-history.js';

/** The history of each workflow of an app, those of lazy modules included. */
export class AppHistory {
  /** By name. Of two workflows with one name, the second is `Name#2`. */
  readonly workflows: WorkflowHistory[] = [];

  constructor(hosts$: Observable<{ readonly workflow: Workflow }>) {
    const unique = uniqueNames();
    hosts$.subscribe(({ workflow }) => {
      this.workflows.push(new WorkflowHistory(unique(workflow.name), workflow));
      this.workflows.sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }));
    });
  }
}
