import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

// Many test processes load wrangler, which is mostly compiling.
process.env.NODE_COMPILE_CACHE ??= fileURLToPath(new URL('node_modules/.cache/node', import.meta.url));

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    exclude: ['test/client/console/**', 'test/package/**'],
    // Vitest would leave a core free, which on a small machine is half of it.
    maxWorkers: Math.min(4, availableParallelism()),
    // Generous, because no test measures speed and several start workerd.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000, interval: 25 } },
  },
});
