import type { PortDescription, WorkflowDescription } from '../../inspect/description.js';
import { edgeLabel } from '../../inspect/edges.js';
import { formatCount, formatDuration, formatNumber } from '../format.js';
import type { WorkflowHistory } from '../history/workflow-history.js';
import { type Content, type Markup, markup } from '../markup.js';

const MOST_WARNINGS = 100;

/** A workflow's name, signature and settings, and its figures since the app started. */
export function summary(workflow: WorkflowHistory): Markup {
  const { description, totals, name } = workflow;
  const { finished, failed, duration } = totals;
  const mean = finished > 0 ? formatDuration(duration / finished) : '–';
  return markup`
    <header class="summary">
      <div>
        <h1>${name}</h1>
        <p class="signature">${types(description.input, 'no input')}
          <span role="img" aria-label="gives">→</span> ${types(description.output, 'no output')}</p>
        <ul class="settings">${settingsOf(description).map((text) => markup`<li>${text}</li>`)}</ul>
      </div>
      <dl class="figures">
        ${figure('Runs', formatNumber(finished), `${formatNumber(failed)} failed`)}
        ${figure('Mean time', mean, 'of a run')}
        ${description.cache && hitRate(workflow)}
      </dl>
    </header>`;
}

/** What start-up logged about the workflow. The first line of each says what, and the rest how to fix it. */
export function warningList({ warnings = [] }: WorkflowDescription): Content {
  if (warnings.length === 0) return undefined;
  const items = warnings.slice(0, MOST_WARNINGS).map(({ code, message }) => {
    const [what, ...fixes] = message.split('\n');
    return markup`<li><code>${code}</code> ${what}<small>${fixes.join('\n')}</small></li>`;
  });
  const more = warnings.length - items.length;
  return markup`
    <details class="notice warnings"${warnings.length <= 3 && ' open'}>
      <summary>${formatCount(warnings.length, 'warning')}</summary>
      <ul>${items}${more > 0 && markup`<li>The log has ${formatNumber(more)} more.</li>`}</ul>
    </details>`;
}

export function types(ports: readonly PortDescription[], none: string): Content {
  if (ports.length === 0) return markup`<small>${none}</small>`;
  return ports
    .map(({ type, optional }) => edgeLabel({ type, kind: optional ? 'optional' : 'plain' }))
    .map((label) => markup`<code>${label}</code> `);
}

function settingsOf({ steps, pruned, concurrency, timeout, cache }: WorkflowDescription): string[] {
  return [
    formatCount(steps.length, 'step'),
    pruned.length > 0 && `${formatNumber(pruned.length)} pruned`,
    concurrency !== undefined && `${concurrency} at once`,
    timeout !== undefined && `timeout ${formatDuration(timeout)}`,
    cache &&
      `cached ${formatDuration(cache.ttl)} in ${cache.store === 'memory' ? 'memory' : 'a store'}`,
    cache?.near && 'near',
    cache?.copy && 'copy',
    cache?.tags && 'tagged',
    cache?.batch && 'by item',
    cache?.batchWindow !== undefined && `gathered for ${formatDuration(cache.batchWindow)}`,
    cache?.batchMaxSize !== undefined && `${formatCount(cache.batchMaxSize, 'key')} a run`,
    typeof cache?.refreshAfter === 'number' &&
      `refreshed after ${formatDuration(cache.refreshAfter)}`,
  ].filter((text) => typeof text === 'string');
}

/** A stale read counts as a hit, since its caller did not wait. */
function hitRate({ cache }: WorkflowHistory): Markup {
  const { hit, stale, miss, refresh, error, near } = cache;
  const reads = hit + stale + miss;
  // Rounded down, so that 100% means no miss at all.
  const percent = reads > 0 ? Math.floor((100 * (hit + stale)) / reads) : 0;
  const meter = markup`<svg class="meter" aria-hidden="true">
    <rect width="100%" height="6" rx="3"/><rect class="full" width="${percent}%" height="6" rx="3"/>
  </svg>`;
  const counts = [
    `${formatNumber(hit)} fresh`,
    `${formatNumber(stale)} stale`,
    `${formatNumber(miss)} missed`,
    near > 0 && formatCount(near, 'near hit'),
    refresh > 0 && formatCount(refresh, 'refresh', 'refreshes'),
    error > 0 && formatCount(error, 'error'),
  ];
  const value = reads > 0 ? markup`${percent}% ${meter}` : '–';
  return figure('Cache hit rate', value, counts.filter(Boolean).join(' · '));
}

function figure(name: string, value: Content, detail: string): Markup {
  return markup`<div class="card"><dt>${name}</dt> <dd class="value">${value}</dd> <dd>${detail}</dd></div>`;
}
