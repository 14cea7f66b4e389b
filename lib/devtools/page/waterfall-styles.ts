export const WATERFALL_STYLES = `
.row {
  display: grid; grid-template-columns: minmax(180px, 27%) 80px 64px 28px minmax(0, 1fr);
  align-items: center; padding: 0 20px 0 16px; font-size: 13px;
}
.waterfall .row { border-top: 1px solid color-mix(in srgb, var(--border) 60%, transparent) }
.who { display: flex; align-items: center; gap: 8px; padding: 4px 8px 4px 0 }
.outcome { color: var(--tone); font-size: 12px }
.row.done .outcome { color: var(--muted) }
.row .took { font-size: 12.5px; text-align: right }
.mark { color: var(--accent); font-size: 11px; text-align: center }
.track { grid-column: -2; width: 100%; height: 32px; overflow: visible }
.axis .track { height: 26px; fill: var(--muted); font-size: 11px }
.tick { stroke: var(--border) }
.run-end { stroke: var(--bad); stroke-dasharray: 3 3 }
.bar { fill: var(--tone); fill-opacity: .45 }
.row.critical .bar, .row.failed .bar { fill-opacity: 1 }
.row:is(.done, .undone) .bar { fill: var(--good) }
.row.critical:is(.done, .undone) .bar { fill: var(--accent) }
.pause { fill: var(--card); fill-opacity: .8; stroke: var(--warn); stroke-dasharray: 2 2 }
.undo { fill: var(--warn); fill-opacity: .25; stroke: var(--warn); stroke-width: 1.5 }
.passed { fill: var(--card); stroke: var(--wire); stroke-width: 1.5 }
.notes { grid-column: 1 / -1; display: grid; gap: 2px; margin: -2px 0 8px 24px; color: var(--muted); font-size: 12.5px }
.notes a { color: inherit }
.notes samp { color: var(--text) }
.row.failed .notes li:last-child samp { color: var(--bad) }

@media (max-width: 700px) {
  .row { grid-template-columns: minmax(0, 1fr) auto 58px 18px; padding: 0 12px }
  .who { padding-top: 8px }
  .track { grid-column: 1 / -1 }
  .notes { margin: 4px 0 8px }
}
`;
