/** The palette, the frame of the page, and what its parts share. */
export const PAGE_STYLES = `
:root {
  color-scheme: light;
  --page: #f5f6f9; --card: #fff; --canvas: #fbfbfd; --box: #fff; --wash: #eff0f5;
  --border: #e1e4ec; --wire: #8a92a6; --text: #181c28; --muted: #5c6478; --shadow: #181c2814;
  --accent: #5149dd; --good: #12805a; --warn: #a35c00; --bad: #cc2743; --info: #0b6fb8;
}
@media (prefers-color-scheme: dark) {
  :root {
    color-scheme: dark;
    --page: #0d0f16; --card: #151823; --canvas: #11141d; --box: #1c202e; --wash: #232838;
    --border: #292f41; --wire: #6d7690; --text: #e9ebf3; --muted: #9ba3b9; --shadow: #00000059;
    --accent: #a09bff; --good: #45cf9b; --warn: #f0b04c; --bad: #ff7b8d; --info: #62b8f7;
  }
}
.done { --tone: var(--good) }
.fallback, .undone { --tone: var(--warn) }
.failed, .undo-failed { --tone: var(--bad) }
.running { --tone: var(--info) }
.skipped, .restored, .aborted, .waiting, .unreached { --tone: var(--muted) }

* { box-sizing: border-box; margin: 0; padding: 0 }
body {
  display: grid; grid-template-columns: 264px minmax(0, 1fr); min-height: 100vh;
  background: var(--page); color: var(--text); overflow-wrap: anywhere;
  font: 14px/1.45 Inter, system-ui, -apple-system, 'Segoe UI', Roboto, sans-serif;
}
main { display: flex; flex-direction: column; gap: 16px; padding: 24px 28px 32px }
ul, ol { list-style: none }
h1 { font-size: 22px; font-weight: 650; letter-spacing: -.015em; line-height: 1.25 }
h2 { font-size: 15px; font-weight: 600 }
b, strong { font-weight: 600 }
small { color: var(--muted); font-size: 12.5px }
a { color: var(--accent); text-underline-offset: 2px }
code, samp, pre { font: 12px/1.5 ui-monospace, 'SF Mono', Menlo, Consolas, 'DejaVu Sans Mono', monospace }
code { padding: 1px 5px; border-radius: 5px; background: var(--wash); color: var(--text) }
samp, pre { white-space: pre-wrap }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px }
.took, .value, .id { font-variant-numeric: tabular-nums }
.bad { color: var(--bad) }
.empty { padding: 16px; color: var(--muted) }
.unseen, .skip-link:not(:focus) { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%) }
.skip-link:focus { position: fixed; z-index: 1; top: 12px; left: 12px; padding: 8px 12px; background: var(--card) }
.icon { flex: none }
.icon circle { fill: var(--tone) }
.icon path { fill: none; stroke: var(--card); stroke-width: 1.6; stroke-linecap: round; stroke-linejoin: round }
.icon:is(.skipped, .waiting, .unreached) circle { fill-opacity: .18 }
.icon:is(.skipped, .waiting, .unreached) path { stroke: var(--tone) }

aside { position: sticky; top: 0; display: flex; flex-direction: column; height: 100vh }
body::before {
  content: ''; position: fixed; z-index: -1; inset: 0 auto 0 0; width: 264px;
  border-right: 1px solid var(--border); background: var(--card);
}
.brand { display: flex; align-items: center; gap: 10px; padding: 22px 20px 14px; font-size: 16px; font-weight: 650 }
nav li a { position: relative; display: block; padding: 7px 10px; border-radius: 8px; color: inherit; text-decoration: none; outline-offset: -2px }
nav li a:hover { background: var(--wash) }
nav li a[aria-current=true] { background: color-mix(in srgb, var(--accent) 11%, transparent); scroll-initial-target: nearest; scroll-margin: 24px }
nav li a[aria-current=true] :is(.name, .id) { color: var(--accent); font-weight: 600 }
.workflows { flex: none; max-height: 42vh; padding: 0 10px 12px; overflow-y: auto }
.workflows .name { display: block; font-size: 13.5px; font-weight: 500 }
.runs { display: flex; flex-direction: column; min-height: 0; border-top: 1px solid var(--border) }
.runs header { display: flex; align-items: baseline; justify-content: space-between; padding: 16px 20px 8px; font-size: 12.5px }
.runs h2 { color: var(--muted); font-size: 11px; letter-spacing: .06em; text-transform: uppercase }
.runs ol { padding: 0 10px 12px; overflow-y: auto }
.runs li a { display: flex; align-items: center; gap: 8px; font-size: 13px; white-space: nowrap }
.runs .took { margin-left: auto }
.runs .empty { padding: 0 20px 16px; font-size: 13px }

.card { border: 1px solid var(--border); border-radius: 12px; background: var(--card); overflow: clip }
.card > header { display: flex; flex-wrap: wrap; align-items: center; gap: 6px 14px; padding: 12px 16px; border-bottom: 1px solid var(--border) }
.tools { display: flex; gap: 16px; margin-left: auto; font-size: 12.5px }
.card > footer { padding: 10px 16px; border-top: 1px solid var(--border); color: var(--muted); font-size: 12.5px }
.message { display: grid; gap: 10px; max-width: 720px; padding: 28px }
.notice { padding: 12px 16px; border: 1px solid var(--warn); border-radius: 12px; background: color-mix(in srgb, var(--warn) 9%, var(--card)) }
.warnings summary { color: var(--warn); font-weight: 600; cursor: pointer }
.warnings li { margin-top: 8px }
.warnings code { background: color-mix(in srgb, var(--warn) 16%, transparent) }
.warnings small { display: block; white-space: pre-wrap }
.verdict {
  display: flex; align-items: center; gap: 6px; padding: 3px 10px 3px 5px; border-radius: 12px;
  background: color-mix(in srgb, var(--tone) 9%, transparent); color: var(--tone); font-size: 12.5px; font-weight: 600;
}
.run-error { padding: 9px 16px; border-bottom: 1px solid var(--border); background: color-mix(in srgb, var(--bad) 7%, transparent); color: var(--bad) }

.summary { display: flex; flex-wrap: wrap; align-items: center; justify-content: space-between; gap: 14px 24px }
.signature { margin: 7px 0 6px; color: var(--muted) }
.signature code { border: 1px solid var(--border); background: var(--card) }
.settings { display: flex; flex-wrap: wrap; color: var(--muted); font-size: 12.5px }
.settings li:not(:last-child)::after { content: '·'; margin: 0 7px }
.figures { display: flex; flex-wrap: wrap; gap: 10px; color: var(--muted); font-size: 12px }
.figures .card { flex: auto; min-width: 104px; padding: 9px 14px }
.figures .value { display: flex; align-items: center; gap: 10px; color: var(--text); font-size: 20px; font-weight: 650; line-height: 1.3; white-space: nowrap }
.meter { flex: auto; width: 80px; height: 6px; fill: var(--wash) }
.meter .full { fill: var(--good) }

.scroll { overflow-x: auto; outline-offset: -2px }
table { width: 100%; min-width: 640px; border-collapse: collapse; font-size: 13px }
th, td { padding: 7px 16px; font-weight: 400; line-height: 1.7; text-align: left; vertical-align: baseline; overflow-wrap: break-word }
thead th { color: var(--muted); font-size: 12px }
tbody tr { border-top: 1px solid var(--border) }
td code { display: inline-block }
td small { white-space: nowrap }
.chip { padding: 1px 7px; border: 1px solid var(--border); border-radius: 6px; color: var(--muted); font-size: 11.5px; white-space: nowrap }
.step-name { color: var(--muted) }
th .step-name { display: inline-block; width: max-content; max-width: 34ch }
.step-name b { color: var(--text) }
:is(tr, li):target { background: color-mix(in srgb, var(--accent) 10%, transparent); scroll-margin: 40vh }

@media (max-width: 860px) {
  body { display: block }
  body::before { content: none }
  aside { position: static; height: auto; border-bottom: 1px solid var(--border); background: var(--card) }
  main { padding: 16px 12px }
  .brand { padding: 14px 20px 10px }
  .workflows ul, .runs ol { display: flex; gap: 4px; overflow-x: auto; white-space: nowrap }
  .figures { flex: auto }
}
`;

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
