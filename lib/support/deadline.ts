/**
 * Settles as `work` does, unless that takes longer than `ms`. Then it settles as `onLate` returns
 * or throws, and the work goes on unheeded. It leaves no timer behind.
 */
export function withDeadline<T, Late>(
  work: PromiseLike<T>,
  ms: number,
  onLate: () => Late,
): Promise<T | Late> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      try {
        resolve(onLate());
      } catch (error) {
        reject(error);
      }
    }, ms);
    work.then(
      (value) => {
        clearTimeout(timer);
        resolve(value);
      },
      (error: unknown) => {
        clearTimeout(timer);
        reject(error);
      },
    );
  });
}
