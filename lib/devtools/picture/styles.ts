export const GRAPH_STYLES = `
.canvas {
  padding: 14px; overflow-x: auto; outline-offset: -2px;
  background: radial-gradient(var(--border) 1px, transparent 1.2px) 0 0 / 18px 18px, var(--canvas);
}
.graph { display: block; max-width: 100%; height: auto; margin: auto; overflow: visible; text-rendering: geometricPrecision }
.zoom { display: flex; align-items: center; gap: 6px; color: var(--muted); font-size: 12.5px; accent-color: var(--accent) }
.card:has(.zoom :checked) .graph { max-width: none }
.card:has(.zoom :checked) .canvas { max-height: 85vh; overflow: auto }

.band rect { fill: var(--info); fill-opacity: .045; stroke: var(--info); stroke-opacity: .14 }
.band text { fill: var(--info); font-size: 10px; font-weight: 600; letter-spacing: .06em; text-transform: uppercase }
.band tspan { fill: var(--muted); font-weight: 400 }
.side rect { fill: var(--wash); stroke: var(--wire); stroke-opacity: .6 }
.side text { fill: var(--text); font-size: 11px; font-weight: 600; letter-spacing: .06em; text-anchor: middle; text-transform: uppercase }
.step { --tone: var(--wire); outline-offset: 3px; text-decoration: none }
.step.done { --tone: var(--good) }
.step:is(.fallback, .undone) { --tone: var(--warn) }
.step:is(.failed, .undo-failed) { --tone: var(--bad) }
.step.running { --tone: var(--info) }
.box {
  fill: color-mix(in srgb, var(--tone) var(--tint, 0%), var(--box));
  stroke: color-mix(in srgb, var(--tone) 60%, var(--box)); stroke-width: 1.2;
  filter: drop-shadow(0 2px 2px var(--shadow));
}
.step:is(.done, .fallback, .undone, .failed, .undo-failed, .running, .aborted) { --tint: 7% }
.step:is(.skipped, .waiting, .unreached) .box { fill: var(--canvas); stroke: var(--wire); stroke-dasharray: 4 3; filter: none }
.step:is(.skipped, .waiting, .unreached) .method { fill: var(--muted) }
.step.critical .box { stroke: var(--accent); stroke-width: 2.2 }
.step:is(.failed, .undo-failed) .box { --tint: 14%; stroke: var(--bad); stroke-width: 2.2 }
.step:hover .box { stroke: var(--text) }
.component { fill: var(--muted); font-size: 11px }
.method { fill: var(--text); font-size: 14px; font-weight: 600 }
.step .took { fill: var(--muted); font-size: 11px; text-anchor: end }
.tag { color: var(--muted) }
.tag.priority { color: var(--info) }
.tag.used { color: var(--warn); font-weight: 600 }
.tag rect { fill: currentColor; fill-opacity: .11 }
.tag.used rect { stroke: currentColor }
.tag text { fill: currentColor; font-size: 10px; text-anchor: middle }

.edge, .label { color: var(--wire); --ink: var(--muted) }
:is(.edge, .label):is(.if, .unless) { color: var(--info); --ink: var(--info) }
:is(.edge, .label).critical:not(.idle) { color: var(--accent); --ink: var(--accent) }
.edge { stroke: currentColor; stroke-width: 1.3; stroke-linecap: round; stroke-linejoin: round; opacity: var(--presence, 1) }
.edge.critical .line { stroke-width: 2.4 }
.edge.idle { opacity: var(--presence, .4) }
.line { fill: none }
.head { fill: currentColor }
.optional .line { stroke-dasharray: 6 5 }
.optional .head { fill: var(--canvas) }
:is(.if, .unless) .line { stroke-dasharray: .1 4.5; stroke-width: 2 }
.after .line { stroke-dasharray: 9 4 .1 4 }
:is(.unless, .after) .head { stroke-width: 1.8 }
.label rect { fill: var(--canvas); stroke: currentColor; stroke-opacity: calc(.35 * var(--presence, 1)) }
.label text { fill: var(--ink); font-size: 11px; text-anchor: middle; opacity: var(--presence, 1) }
.label.critical text { font-weight: 600 }
.graph:has(.node:is(:hover, :focus-visible)) { --presence: .15 }

.legend { display: flex; flex-wrap: wrap; gap: 6px 18px; padding: 10px 16px; border-top: 1px solid var(--border); color: var(--muted); font-size: 12px }
.legend li { display: flex; align-items: center; gap: 6px }
`;
