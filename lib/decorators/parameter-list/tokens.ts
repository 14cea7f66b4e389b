// Splits the start of a function's source into tokens. It knows only enough JavaScript to find
// where brackets, strings, comments and regular expressions end, and gives up where it is not sure.

export type Token =
  /** A `literal` is a template or a regular expression. A number counts as a `word`. */
  | { readonly kind: 'word' | 'string' | 'literal' | 'operator'; readonly text: string }
  /** `text` is the opening bracket. */
  | { readonly kind: 'group'; readonly text: string; readonly inner: readonly Token[] };

export class UnreadableSource extends Error {}

const BLANK = /(?:\s|\/\/.*|\/\*[^]*?\*\/)*/y;
const WORD = /(?:[\p{ID_Continue}$#\u200c\u200d]|\\u[\da-fA-F]{4}|\\u\{[\da-fA-F]+\})+/uy;
const STRING = /"(?:[^"\\]|\\[^])*"|'(?:[^'\\]|\\[^])*'/y;
const REGULAR_EXPRESSION = /\/(?:[^/\\[\n]|\\.|\[(?:[^\]\\\n]|\\.)*\])+\/\w*/y;
const TEMPLATE_TEXT = /(?:[^`\\$]|\\[^]|\$(?!\{))*(?:`|\$\{)/y;
const OPERATOR = /\.\.\.|=>|\+\+|--|[-+*/%&|^~!?:;,.<>=]/y;
/** Outside modules, these begin a comment. */
const HTML_COMMENT = /<!--|-->/y;
const CLOSING: Readonly<Record<string, string>> = { '(': ')', '[': ']', '{': '}' };

const BEFORE_AN_EXPRESSION =
  /^(case|delete|do|else|extends|in|instanceof|new|return|throw|typeof|void)$/;
const KEYWORD_OR_NAME = /^(await|of|yield)$/;
const BEFORE_A_CONDITION = /^(await|for|if|while|with)$/;

export class Tokenizer {
  private at = 0;

  constructor(private readonly source: string) {}

  /** Reads one token, or a whole group. `before` has the earlier tokens of the same group. */
  next(before: readonly Token[]): Token {
    const startsLine = /[\n\r\u2028\u2029]/.test(this.take(BLANK)!);
    if (this.take(HTML_COMMENT)) throw new UnreadableSource();
    const text = this.source.charAt(this.at);
    const closing = CLOSING[text];
    if (closing) {
      this.at++;
      return { kind: 'group', text, inner: this.tokensUntil(closing) };
    }
    if (text === '`') return this.template();
    if (text === '"' || text === "'") return { kind: 'string', text: this.expect(STRING) };
    if (text === '/' && !isDivision(before, startsLine)) {
      return { kind: 'literal', text: this.expect(REGULAR_EXPRESSION) };
    }
    const word = this.take(WORD);
    return word ? { kind: 'word', text: word } : { kind: 'operator', text: this.expect(OPERATOR) };
  }

  private tokensUntil(closing: string): Token[] {
    const tokens: Token[] = [];
    while (!this.skipIfNext(closing)) tokens.push(this.next(tokens));
    return tokens;
  }

  private template(): Token {
    this.at++;
    while (!this.expect(TEMPLATE_TEXT).endsWith('`')) this.tokensUntil('}');
    return { kind: 'literal', text: '`' };
  }

  private skipIfNext(character: string): boolean {
    const start = this.at;
    this.take(BLANK);
    const isNext = this.source[this.at] === character;
    this.at = isNext ? this.at + 1 : start;
    return isNext;
  }

  private take(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.at;
    const text = pattern.exec(this.source)?.[0];
    this.at += text?.length ?? 0;
    return text;
  }

  private expect(pattern: RegExp): string {
    const text = this.take(pattern);
    if (text === undefined) throw new UnreadableSource();
    return text;
  }
}

/** Whether a slash divides, or else begins a regular expression. Throws where only a parser could tell. */
function isDivision(before: readonly Token[], startsLine: boolean): boolean {
  const last = before.at(-1);
  if (!last) return false;
  const isKeyword = (back: number, keywords: RegExp) =>
    keywords.test(before.at(-back)?.text ?? '') && before.at(-back - 1)?.text !== '.';
  const followsNumber = last.text === '.' && /^\d/.test(before.at(-2)?.text ?? '');

  const isAmbiguous =
    ['{', '++', '--'].includes(last.text) ||
    (last.text === '(' && isKeyword(2, BEFORE_A_CONDITION)) ||
    isKeyword(1, KEYWORD_OR_NAME) ||
    // The line before may be a whole statement with no semicolon, such as "let a".
    (last.kind === 'word' && startsLine);
  if (isAmbiguous) throw new UnreadableSource();
  return followsNumber || (last.kind !== 'operator' && !isKeyword(1, BEFORE_AN_EXPRESSION));
}
