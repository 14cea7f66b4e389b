// Stands in for vitest in the manual's tests. The package tests run those under the real one.
export { afterEach, beforeEach, expect, it, jest as vi } from '@jest/globals';
