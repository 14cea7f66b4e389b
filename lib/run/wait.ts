/** What decides whether a run waits for work that is still going on. */
export interface WaitRules {
  readonly waitForSteps: boolean | number | undefined;
  readonly isInJob: boolean;
  /** Whether the run has steps with `compensate`, or has started a run that has some. */
  hasUndos: boolean;
}

export interface Wait {
  /**
   * `steps`: the running steps, and the work that must end before anything is undone.
   * `everything`: also attempts that timed out, and inner runs that have outlived their step.
   */
  readonly for: 'nothing' | 'steps' | 'everything';
  /** In milliseconds. Without one, the wait lasts as long as the work. */
  readonly limit?: number;
}

const NOTHING: Wait = { for: 'nothing' };
const STEPS: Wait = { for: 'steps' };
const STEPS_OF_A_JOB: Wait = { for: 'steps', limit: 20_000 };
const EVERYTHING: Wait = { for: 'everything' };

/** What a run waits for between learning its outcome and giving it to its caller. */
export function waitAfter(outcome: 'success' | 'failure', rules: WaitRules): Wait {
  const { waitForSteps = false } = rules;
  if (waitForSteps === true || waitForSteps === Infinity) return EVERYTHING;
  if (waitForSteps !== false) return { for: 'everything', limit: waitForSteps };
  if (outcome === 'success') return NOTHING;
  // A step can be undone only once it has ended, so only the user may put a limit on this wait.
  if (rules.hasUndos) return STEPS;
  // The job's next attempt would otherwise run a step beside itself.
  return rules.isInJob ? STEPS_OF_A_JOB : NOTHING;
}
