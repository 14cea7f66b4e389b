const whole = new Intl.NumberFormat('en');
const rough = new Intl.NumberFormat('en', { maximumSignificantDigits: 3, useGrouping: false });

export function formatNumber(amount: number): string {
  return whole.format(amount);
}

export function formatCount(amount: number, one: string, many = `${one}s`): string {
  return `${formatNumber(amount)} ${amount === 1 ? one : many}`;
}

export function formatDuration(ms: number): string {
  if (ms === 0) return '0 ms';
  if (ms < 0.9995) return `${Math.max(1, Math.round(ms * 1000))} µs`;
  if (ms < 999.5) return `${rough.format(ms)} ms`;
  if (ms < 120_000) return `${rough.format(ms / 1000)} s`;
  if (ms < 7_200_000) return `${rough.format(ms / 60_000)} min`;
  return `${rough.format(ms / 3_600_000)} h`;
}

export function formatAge(ms: number): string {
  if (ms < 1000) return 'just now';
  const unit = ms < 120_000 ? 1000 : ms < 7_200_000 ? 60_000 : 3_600_000;
  return `${formatDuration(ms - (ms % unit))} ago`;
}

export function shorten(text: string, longest: number): string {
  const chars = [...text];
  return chars.length > longest ? `${chars.slice(0, longest - 1).join('')}…` : text;
}
