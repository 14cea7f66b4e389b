import type { WorkflowDescription } from './description.js';
import { type Edge, edgeLabel, edgesOf, type End } from './edges.js';

const ARROWS: Record<Edge['kind'], string> = {
  plain: '-->',
  optional: '-.->',
  each: '==>',
  if: '-.-o',
  unless: '-.-x',
  after: '-.->',
};

export function toMermaid(description: WorkflowDescription): string {
  const edges = edgesOf(description);
  const side = (name: 'input' | 'output') =>
    edges.some(({ from, to }) => from === name || to === name) ? [`${name}(["${name}"])`] : [];
  const lines = [
    ...side('input'),
    ...description.steps.map(({ name }, index) => `${idOf(index)}[${quote(name)}]`),
    ...side('output'),
    ...edges.map(
      (edge) =>
        `${idOf(edge.from)} ${ARROWS[edge.kind]}|${quote(edgeLabel(edge))}| ${idOf(edge.to)}`,
    ),
  ];
  return ['flowchart TD', ...lines.map((line) => `  ${line}`)].join('\n');
}

function idOf(end: End): string {
  return typeof end === 'number' ? `s${end}` : end;
}

// Mermaid reads a label as HTML and Markdown, so all but harmless characters become entity codes.
// So does a start that would open a list or a code block, and the space in "direction TB", which
// Mermaid obeys even inside quotes.
const UNSAFE = /[^\p{L}\p{N} .,()?]|^[\d ]|(?<=direction) /giu;

function quote(text: string): string {
  return `"${text.replace(UNSAFE, (char) => `#${char.codePointAt(0)};`)}"`;
}
