// Reads the names in a function's parameter list from its source.
import { type Token, Tokenizer, UnreadableSource } from './tokens.js';

/** One property of an object pattern. A rename or a nested pattern does not change its `name`. */
export type WrittenProperty =
  | { readonly kind: 'name'; readonly name: string; readonly hasDefault: boolean }
  | { readonly kind: 'rest' | 'computed' };

export type WrittenParameter =
  | { readonly kind: 'name'; readonly name: string }
  | { readonly kind: 'object'; readonly properties: readonly WrittenProperty[] }
  | { readonly kind: 'array' | 'rest' };

const ESCAPE = /\\(?:x(\w{2})|u(\w{4})|u\{(\w+)\}|([^]))/g;

/** The parameters, or `undefined` if the source cannot be read with certainty. */
export function readParameters(source: string): WrittenParameter[] | undefined {
  try {
    return splitAtCommas(parameterTokens(source)).map(readParameter);
  } catch (error) {
    if (error instanceof UnreadableSource) return undefined;
    throw error;
  }
}

/** Stops at the end of the list, so that nothing in the body can get in the way. */
function parameterTokens(source: string): readonly Token[] {
  const tokenizer = new Tokenizer(source);
  const head: Token[] = [];
  for (;;) {
    const token = tokenizer.next(head);
    if (token.kind === 'group' && token.text === '(') return token.inner;
    if (token.text === '=>') return head.slice(-1);
    head.push(token);
  }
}

function readParameter([first]: readonly Token[]): WrittenParameter {
  if (first?.text === '...') return { kind: 'rest' };
  if (first?.kind !== 'group') return { kind: 'name', name: nameIn(first) };
  if (first.text === '[') return { kind: 'array' };
  return { kind: 'object', properties: splitAtCommas(first.inner).map(readProperty) };
}

function readProperty([key, ...rest]: readonly Token[]): WrittenProperty {
  if (key?.text === '...') return { kind: 'rest' };
  if (key?.text === '[') return { kind: 'computed' };
  return { kind: 'name', name: nameIn(key), hasDefault: rest.some(({ text }) => text === '=') };
}

function nameIn(token: Token | undefined): string {
  if (token?.kind === 'string') return unescaped(token.text.slice(1, -1));
  if (token?.kind === 'word' && !/^\d/.test(token.text)) return unescaped(token.text);
  throw new UnreadableSource();
}

/** Bundlers write letters outside ASCII as escapes. Escapes such as `\n` are in no step's name. */
function unescaped(text: string): string {
  return text.replace(ESCAPE, (_, byte?: string, unit?: string, point?: string, other?: string) => {
    const hex = byte ?? unit ?? point;
    if (hex !== undefined) return String.fromCodePoint(parseInt(hex, 16));
    if (`\\'"`.includes(other!)) return other!;
    throw new UnreadableSource();
  });
}

function splitAtCommas(tokens: readonly Token[]): Token[][] {
  const parts: Token[][] = [[]];
  for (const token of tokens) {
    if (token.text === ',') parts.push([]);
    else parts.at(-1)!.push(token);
  }
  return parts.at(-1)!.length === 0 ? parts.slice(0, -1) : parts;
}
