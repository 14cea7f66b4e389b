/** HTML or SVG that is safe to send. All of the page is made by `markup`, so none goes unescaped. */
export class Markup {
  constructor(readonly source: string) {}
}

/** `false` and `undefined` stand for nothing, so that `condition && …` works. */
export type Content = Markup | string | number | false | undefined | readonly Content[];

/** A template tag that escapes what is put into it. Attribute values must be in quotes. */
export function markup(literals: TemplateStringsArray, ...contents: Content[]): Markup {
  return new Markup(literals.map((literal, index) => literal + sourceOf(contents[index])).join(''));
}

function sourceOf(content: Content): string {
  if (content === false || content === undefined) return '';
  if (content instanceof Markup) return content.source;
  if (typeof content === 'object') return content.map(sourceOf).join('');
  if (typeof content === 'number') return String(Math.round(content * 100) / 100);
  return content.replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
}

export function classes(...names: (string | false | undefined)[]): string {
  return names.filter(Boolean).join(' ');
}
