// For writing down a scenario that a long search has found, so that every test run plays it.

export const graph = (steps: object[], settings = {}) => ({ steps, list: [], ...settings });

export function step(kind: string, options = {}) {
  return { kind, takes: [], attempts: 1, undoAttempts: 1, ...options };
}

export const fate = (trouble: string, takes = 0) => ({ trouble, takes });

export const script = (fates: object) => ({ do: [], undo: [], finish: [], list: [], ...fates });
