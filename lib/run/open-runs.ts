import { closedError } from '../model/errors.js';

interface Failable {
  fail(error: unknown): void;
}

/** The runs that hold a timer or a signal, and so could keep the process alive after a close. */
export class OpenRuns {
  private readonly runs = new Set<Failable>();
  isClosed = false;

  constructor(private readonly workflow: string) {}

  add(run: Failable): void {
    if (this.isClosed) run.fail(closedError(this.workflow));
    else this.runs.add(run);
  }

  delete(run: Failable): void {
    this.runs.delete(run);
  }

  close(): void {
    this.isClosed = true;
    for (const run of this.runs) run.fail(closedError(this.workflow));
  }
}
