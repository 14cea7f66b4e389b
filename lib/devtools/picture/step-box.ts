import type { StepDescription } from '../../inspect/description.js';
import { TwPriority } from '../../model/step-options.js';
import { formatCount, formatDuration, shorten } from '../format.js';
import type { StepView } from '../history/run-view.js';
import { classes, type Markup, markup } from '../markup.js';
import { iconFor, wordFor } from '../outcomes.js';
import { textWidth } from './geometry.js';

const LONGEST_NAME = 32;
const PADDING = 12;
const HEAD_HEIGHT = 50;
const TAG = { height: 17, gap: 4, padding: 5, rowWidth: 180 };
// A box is as large without a run as with one, so that choosing a run moves nothing.
const ROOM_FOR = { icon: 22, duration: 54 };

interface Tag {
  readonly kind: 'priority' | keyof StepDescription['policies'];
  readonly text: string;
}

/** A step's size, and where its tags go. */
interface StepBox {
  readonly width: number;
  readonly height: number;
  readonly tags: readonly (Tag & { x: number; y: number; width: number })[];
}

/** A step's priority and policies, in a few words each. */
export function tagsOf({ priority, policies }: StepDescription): Tag[] {
  const { timeout, retry, policy, fallback, compensate, concurrency } = policies;
  const { compensateTimeout, compensateRetry, idempotent } = policies;
  const texts: Record<Tag['kind'], string | false | undefined> = {
    priority: priority !== TwPriority.Medium && `${priority} priority`,
    concurrency: concurrency !== undefined && `${concurrency} at once`,
    timeout: timeout !== undefined && `timeout ${formatDuration(timeout)}`,
    retry: retry && formatCount(retry.attempts, 'try', 'tries'),
    policy: policy && 'policy',
    fallback: fallback && 'fallback',
    compensate: compensate !== undefined && 'undo',
    compensateTimeout:
      compensateTimeout !== undefined && `undo timeout ${formatDuration(compensateTimeout)}`,
    compensateRetry:
      compensateRetry && `undo ${formatCount(compensateRetry.attempts, 'try', 'tries')}`,
    idempotent: idempotent && 'idempotent',
  };
  return Object.entries(texts).flatMap(([kind, text]) => (text ? ({ kind, text } as Tag) : []));
}

/** A compact box has no room for a duration, and has its icon there. */
export function boxOf(step: StepDescription, isCompact: boolean): StepBox {
  let inner = Math.max(
    textWidth(shorten(step.component, LONGEST_NAME), 11) + (isCompact ? 0 : ROOM_FOR.icon),
    textWidth(shorten(step.method, LONGEST_NAME), 14.5) + ROOM_FOR[isCompact ? 'icon' : 'duration'],
  );
  let [x, y] = [0, HEAD_HEIGHT - 2];
  const tags = tagsOf(step).map((tag) => {
    const width = textWidth(tag.text, 10) + 2 * TAG.padding;
    if (x > 0 && x + width > Math.max(inner, isCompact ? 0 : TAG.rowWidth))
      [x, y] = [0, y + TAG.height + TAG.gap];
    const placed = { ...tag, x: PADDING + x, y, width };
    inner = Math.max(inner, x + width);
    x += width + TAG.gap;
    return placed;
  });
  const height = tags.length > 0 ? y + TAG.height + 10 : HEAD_HEIGHT;
  return { width: inner + 2 * PADDING, height, tags };
}

/** Draws a box with its corner at the origin. */
export function drawBox(step: StepDescription, isCompact: boolean, view?: StepView): Markup {
  const box = boxOf(step, isCompact);
  const right = box.width - PADDING;
  const tags = box.tags.map(
    ({ kind, text, x, y, width }) => markup`
      <g class="${classes('tag', kind, view && wasUsed(kind, view) && 'used')}">
        <rect x="${x}" y="${y}" width="${width}" height="${TAG.height}" rx="5"/>
        <text x="${x + width / 2}" y="${y + 12}">${text}</text>
      </g>`,
  );
  return markup`
    <rect class="box" width="${box.width}" height="${box.height}" rx="10"/>
    <text class="component" x="${PADDING}" y="20">${shorten(step.component, LONGEST_NAME)}</text>
    <text class="method" x="${PADDING}" y="38">${shorten(step.method, LONGEST_NAME)}</text>
    ${view && iconFor(view.outcome, right - 14, isCompact ? 26 : 8)}
    ${view && !isCompact && markup`<text class="took" x="${right + 1}" y="38">${tookOf(view)}</text>`}
    ${tags}`;
}

function tookOf({ duration, outcome }: StepView): string {
  return duration === undefined ? wordFor(outcome).toLowerCase() : formatDuration(duration);
}

function wasUsed(kind: Tag['kind'], { record }: StepView): boolean {
  if (kind === 'retry') return record?.retries !== undefined;
  if (kind === 'compensate') return record?.undo !== undefined;
  return kind === 'fallback' && record?.state === 'fallback';
}
