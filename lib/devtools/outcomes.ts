import type { Outcome } from './history/run-view.js';
import { type Markup, markup } from './markup.js';

/** Each outcome has a word and a sign of its own, so that none is told by its colour alone. */
const OUTCOMES: Record<Outcome, { word: string; sign: string }> = {
  done: { word: 'Succeeded', sign: 'M5 8.3l2.1 2.1L11 6' },
  fallback: { word: 'Fell back', sign: 'M5.2 4.8v4.2h6M9.2 7l2 2-2 2' },
  undone: { word: 'Undone', sign: 'M6.6 4.4l-2 2 2 2M4.8 6.4H9a2.4 2.4 0 0 1 0 4.8H7.4' },
  'undo-failed': { word: 'Undo failed', sign: 'M8 4.5v4M8 11.4v.1' },
  failed: { word: 'Failed', sign: 'M5.6 5.6l4.8 4.8M10.4 5.6l-4.8 4.8' },
  aborted: { word: 'Aborted', sign: 'M6 6h4v4H6z' },
  skipped: { word: 'Skipped', sign: 'M4.8 5.6L7.2 8l-2.4 2.4M8.8 5.6L11.2 8l-2.4 2.4' },
  restored: { word: 'Restored', sign: 'M5.6 4.6h4.8v6.8L8 9.6l-2.4 1.8z' },
  running: { word: 'Running', sign: 'M8 4.6V8l2.3 1.5' },
  waiting: { word: 'Waiting', sign: 'M5 8h.1M8 8h.1M11 8h.1' },
  unreached: { word: 'Not run', sign: 'M5.4 8h5.2' },
};

export function wordFor(outcome: Outcome): string {
  return OUTCOMES[outcome].word;
}

/** 16 pixels square, for HTML or, with a position, for SVG. */
export function iconFor(outcome: Outcome, x = 0, y = 0): Markup {
  return markup`<svg class="icon ${outcome}" x="${x}" y="${y}" width="16" height="16"
    aria-hidden="true"><circle cx="8" cy="8" r="8"/><path d="${OUTCOMES[outcome].sign}"/></svg>`;
}
