import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/client/console/**/*.test.ts'],
    // Much of each file's time is spent waiting, so two can share even a small machine.
    maxWorkers: 2,
    // Generous, because no test measures speed and each file starts workerd and Chromium.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000, interval: 25 } },
  },
});
