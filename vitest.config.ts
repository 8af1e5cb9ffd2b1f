import path from 'node:path';
import { defineConfig } from 'vitest/config';

const here = (file: string) => path.join(import.meta.dirname, file);

export default defineConfig({
  resolve: {
    alias: {
      'tsddy/sdk/handlers': here('sdk/handlers/index.ts'),
      'tsddy/sdk/http1': here('sdk/http1/index.ts'),
      'tsddy/sdk/net': here('sdk/net/index.ts'),
      'tsddy/sdk': here('sdk/index.ts'),
      'tsddy/testing': here('test/kit/index.ts'),
    },
  },
  test: {
    include: ['**/*.test.ts'],
    exclude: ['**/node_modules/**', '**/fixtures/**', 'dist/**'],
    // Tests wait for conditions. These limits only end one that hangs, on however busy a machine.
    testTimeout: 90_000,
    hookTimeout: 90_000,
    expect: { poll: { timeout: 30_000, interval: 20 } },
    // Thousands of tests with real peers meet the odd busy port or slow start. The log shows each retry.
    retry: process.env.CI === 'true' ? 1 : 0,
    // Loading all modules anew for each file would take longer than the tests do.
    isolate: false,
    maxWorkers: 2,
  },
});
