import { deepStrictEqual } from 'node:assert';
import { measure } from 'mitata';

/** Microseconds that one awaited call takes. Its result is checked before and after. */
export async function microseconds(call, expected, quick) {
  deepStrictEqual(await call(), expected);
  if (!quick) await measure(call, { gc: false, min_cpu_time: 300e6 });
  const brief = { min_cpu_time: 5e6, min_samples: 2, batch_samples: 16 };
  const { p50 } = await measure(call, quick ? brief : { gc: false, min_cpu_time: 300e6 });
  deepStrictEqual(await call(), expected);
  return p50 / 1_000;
}
