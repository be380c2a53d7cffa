import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

// Many test processes load wrangler, which is mostly compiling.
process.env.NODE_COMPILE_CACHE ??= fileURLToPath(new URL('node_modules/.cache/node', import.meta.url));

const ROOT = fileURLToPath(new URL('.', import.meta.url)).replaceAll('\\', '/');
const SOURCE = new RegExp(`^${RegExp.escape(ROOT)}(client|protocol)/.*\\.ts$`);

const APART = {
  browser: 'test/client/console/*.test.ts',
  package: 'test/package/*.test.ts',
  release: 'test/compatibility/release.test.ts',
};

const project = (name: string, include: string, options = {}) => ({
  extends: true as const,
  test: { name, include: [include], ...options },
});
// These install from the npm registry.
const PATIENT = { testTimeout: 300_000, hookTimeout: 300_000 };

/** Starts projects in the order in which they are listed, so that a run does not end with one long file alone. */
class InListedOrder extends BaseSequencer {
  override async sort(files) {
    const place = ({ project }) => this.ctx.projects.indexOf(project);
    return (await super.sort(files)).sort((one, other) => place(one) - place(other));
  }
}

export default defineConfig({
  test: {
    sequence: { sequencer: InListedOrder },
    globalSetup: 'test/support/bundle.ts',
    // Files share a process, and so load wrangler and the source once.
    isolate: false,
    // Node loads the source itself, which then runs a quarter faster than Vitest's translation of it.
    server: { deps: { external: [SOURCE] } },
    // Twice the cores of a small machine, since many tests wait for another process.
    maxWorkers: Math.min(4, 2 * availableParallelism()),
    // Generous, because no test measures speed and several start workerd.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000, interval: 25 } },
    projects: [
      project('release', APART.release, PATIENT),
      project('package', APART.package, PATIENT),
      project('trials', 'test/**/*.trial.ts'),
      project('browser', APART.browser),
      project('main', 'test/**/*.test.ts', { exclude: Object.values(APART) }),
    ],
  },
});
