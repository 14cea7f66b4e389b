/** About how wide a text is, in the wider of the usual interface fonts. The server cannot measure. */
export function textWidth(text: string, fontSize: number): number {
  let ems = 0;
  for (const char of text) ems += emsOf(char);
  return Math.ceil(ems * fontSize);
}

function emsOf(char: string): number {
  if (/[ijlI.,:;'|! ]/.test(char)) return 0.3;
  if (/[frt()[\]-]/.test(char)) return 0.41;
  if (/[mwMW@%…]/.test(char)) return 0.94;
  if (/[A-Z]/.test(char)) return 0.71;
  return char < '\u1100' ? 0.61 : 1.1;
}
