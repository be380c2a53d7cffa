import { cpus } from 'node:os';
import { Argument, Command } from 'commander';
import { wholeNumber } from '../client/cli/core/arguments.ts';
import type { Figures, Run, Summary } from './rig/measure.ts';

const BENCHMARKS: Record<string, (run: Run) => Promise<Figures>> = {
  handshake: async (run) => (await import('./handshake/handshake.ts')).handshake(run),
  message: async (run) => (await import('./message/message.ts')).message(run),
  broadcast: async (run) => (await import('./broadcast/broadcast.ts')).broadcast(run),
  keys: async (run) => (await import('./keys/keys.ts')).keys(run),
  flood: async (run) => (await import('./flood/flood.ts')).flood(run),
  directory: async (run) => (await import('./directory/directory.ts')).directory(run),
  registry: async (run) => (await import('./registry/registry.ts')).registry(run),
  fanout: async (run) => (await import('./fanout/fanout.ts')).fanout(run),
  cost: async (run) => (await import('./cost/cost.ts')).cost(run),
};

function* lines(value: unknown, name: string): Generator<string> {
  if (typeof value !== 'object' || value === null) {
    yield `${name.padEnd(44)} ${value}`;
  } else if ('median' in value) {
    const { median, p99, samples } = value as Summary;
    yield `${name.padEnd(44)} ${median}  (p99 ${p99}, of ${samples})`;
  } else {
    for (const [key, inner] of Object.entries(value)) yield* lines(inner, name ? `${name}.${key}` : key);
  }
}

await new Command('npm run bench --')
  .description('Measures sakmp against a baseline in the same run. docs/reference/performance.md has the methods.')
  .addArgument(new Argument('<name>').choices(Object.keys(BENCHMARKS)))
  .option('--json', 'print the figures as one object on the last line')
  .option('--tiny', 'run at a size that only shows that the benchmark works')
  .option('--size <count>', 'the largest number of vehicles or RSUs, where there is one', wholeNumber(1))
  .option('--plots <folder>', 'draw the plots there')
  .action(async (name: string, { json, tiny = false, plots, size }: Partial<Run> & { json?: boolean }) => {
    const machine = `${cpus().length} × ${cpus()[0]?.model.trim()}, Node ${process.versions.node}`;
    const figures = { name, machine, ...(await BENCHMARKS[name]?.({ tiny, plots, size })) };
    console.log(json ? JSON.stringify(figures) : [...lines(figures, '')].join('\n'));
  })
  .parseAsync();
