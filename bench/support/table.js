/** Prints a Markdown table, whose columns are the rows' keys. */
export function printTable(title, rows) {
  const lines = [Object.keys(rows[0]), ...rows.map((row) => Object.values(row).map(cell))];
  const widths = lines[0].map((_, column) => Math.max(...lines.map((line) => line[column].length)));
  lines.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  );
  console.log(`\n${title}\n`);
  for (const line of lines) {
    console.log(`| ${line.map((text, column) => text.padEnd(widths[column])).join(' | ')} |`);
  }
}

function cell(value) {
  if (typeof value !== 'number') return value;
  if (Number.isInteger(value) || value >= 100) return Math.round(value).toLocaleString('en');
  return value.toFixed(value < 10 ? 2 : 1);
}

export const times = (ratio) => `${ratio.toFixed(2)}x`;
export const percent = (ratio) => `${(ratio * 100).toFixed(1)}%`;
