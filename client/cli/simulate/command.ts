import { createReadStream } from 'node:fs';
import { access, constants, writeFile } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { Presets, SingleBar } from 'cli-progress';
import type { Command } from 'commander';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { readFcd } from '../../simulator/traffic/fcd.ts';
import type { Conditions } from '../../simulator/traffic/scene.ts';
import type { LearningDelays, Study, Summary } from '../../simulator/traffic/study.ts';
import { study } from '../../simulator/traffic/study.ts';
import { decimal, wholeNumber } from '../core/arguments.ts';
import { print, table } from '../core/output.ts';
import { command } from '../core/program.ts';
import { count, setting, span } from './figures.ts';
import { reportOf } from './report.ts';

/** A file's bytes, unpacked if they are gzip's. */
async function* unpacked(path: string): AsyncIterable<Uint8Array> {
  const chunks: AsyncIterableIterator<Buffer> = createReadStream(path)[Symbol.asyncIterator]();
  async function* all(first: Buffer): AsyncIterable<Buffer> {
    yield first;
    yield* chunks;
  }
  try {
    const { value: first = Buffer.alloc(0) } = await chunks.next();
    const isGzip = first[0] === 0x1f && first[1] === 0x8b;
    yield* isGzip ? pipeline(all(first), createGunzip(), () => undefined) : all(first);
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    if (code.startsWith('Z_')) throw new SakmpError('malformed', `${path} is a damaged gzip file (${message}).`);
    throw new SakmpError('storage-failed', `${path} cannot be read (${code || message}). Check the path.`);
  }
}

/** A bar in a terminal, and otherwise a line for each tenth. */
function progress(): { show(share: number): void; stop(): void } {
  const format = 'Driving {bar} {percentage}%, {eta_formatted} left';
  const options = { format, barsize: 24, clearOnComplete: true, linewrap: true };
  const bar = process.stderr.isTTY ? new SingleBar(options, Presets.shades_classic) : undefined;
  let tenths = 0;
  bar?.start(1000, 0);
  return {
    show(share) {
      if (bar) bar.update(Math.floor(1000 * share));
      else if (10 * share >= tenths + 1) process.stderr.write(`Driving: ${Math.floor(100 * share)}%\n`);
      tenths = Math.floor(10 * share);
    },
    stop: () => bar?.stop(),
  };
}

function describe(summary: Summary): string[] {
  const { informedMs, idealMs, accepted, airtime } = summary;
  const row = (name: string, { p50, p99, learnt, never }: LearningDelays): string[] => [
    name,
    span(p50),
    span(p99),
    `${count(never)} of ${count(learnt + never)}`,
  ];
  return [
    setting(summary),
    '',
    ...table([
      ['Until a vehicle knows', 'median', 'p99', 'never'],
      row('bulletins', informedMs),
      row('ideal', idealMs),
    ]),
    '',
    `Accepted from revoked senders: ${count(accepted.withBulletins)} broadcasts with bulletins, ${count(accepted.withoutBulletins)} without.`,
    '',
    ...table([
      ['Airtime', 'frames', 'bytes', 'at 6 Mbit/s'],
      ...Object.entries(airtime).map(([type, { frames, bytes, ms }]) => [type, count(frames), count(bytes), span(ms)]),
    ]),
  ];
}

/** `sakmp simulate`. */
export function addSimulate(program: Command): void {
  command(
    program,
    'simulate [trace]',
    'watch revocations spread among real devices, along a SUMO trace or in a small town',
    'sakmp simulate --report town.html',
    'sakmp simulate junction.fcd.xml.gz --rsus 2 --loss 0.3 --json',
  )
    .option('--rsus <n>', 'connected RSUs, placed where the most traffic is', wholeNumber(1, 100), 1)
    .option('--range <metres>', 'how far every radio reaches', decimal(1, 10_000), 300)
    .option('--loss <p>', 'the chance that a receiver misses a frame', decimal(0, 1), 0.1)
    .option('--rate <hz>', 'broadcasts of each vehicle in a second', decimal(0.01, 50), 1)
    .option('--seed <n>', 'the same seed gives the same run', wholeNumber(0), 1)
    .option('--pseudonyms', 'simulate vehicles that use pseudonyms, and compare with a run in which they use their IDs')
    .option('--report <file.html>', 'write a page that replays the run')
    .action(async (path: string | undefined, { report, ...conditions }: Conditions & { report?: string }) => {
      // Before the run, which may take minutes.
      if (report) await access(dirname(report), constants.W_OK);
      const trace = path === undefined ? undefined : await readFcd(unpacked(path));
      const { show, stop } = progress();
      const forms = conditions.pseudonyms ? [true, false] : [false];
      const studies: Study[] = [];
      try {
        for (const [at, pseudonyms] of forms.entries()) {
          studies.push(await study(trace, { ...conditions, pseudonyms }, (share) => show((at + share) / forms.length)));
        }
      } finally {
        stop();
      }
      const [result, named] = studies as [Study, Study?];
      const beside = named ? ['', 'The same under IDs:', ...describe(named.summary).slice(1)] : [];
      print({ ...result.summary, named: named?.summary }, ...describe(result.summary), ...beside);
      if (report)
        await writeFile(report, reportOf(result, named?.summary, path ? basename(path) : 'The built-in town'));
    });
}
