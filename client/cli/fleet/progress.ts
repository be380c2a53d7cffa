import { Presets, SingleBar } from 'cli-progress';
import type { SakmpError } from '../../../protocol/core/errors.ts';
import { SECOND } from '../../../protocol/core/limits.ts';
import { PROGRESS_LINE_INTERVAL } from './limits.ts';

/** Shows how far one stage of a job has come. */
export interface Progress {
  /** `done` is measured against the stage's total; it is the rows unless given. */
  update(rows: number, done?: number): void;
  onRetry(error: SakmpError, pause: number): void;
}

/** Runs a stage with its progress on standard error: a bar in a terminal, and otherwise a line now and then. */
export async function withProgress<Result>(
  stage: string,
  total: number | undefined,
  work: (progress: Progress) => Promise<Result>,
): Promise<Result> {
  const format = total ? `${stage} {bar} {percentage}%, {rows} rows, {eta_formatted} left` : `${stage}: {rows} rows`;
  // Left to itself the bar turns off line wrapping, which an interrupted command would never turn on again.
  const bar = process.stderr.isTTY
    ? new SingleBar({ format, barsize: 24, clearOnComplete: true, linewrap: true }, Presets.shades_classic)
    : undefined;
  bar?.start(total ?? Number.MAX_SAFE_INTEGER, 0, { rows: 0 });
  let written = performance.now();
  try {
    return await work({
      update(rows, done = rows) {
        if (bar) return bar.update(done, { rows });
        if (performance.now() - written < PROGRESS_LINE_INTERVAL) return;
        written = performance.now();
        process.stderr.write(`${stage}: ${rows} rows${total ? ` (${Math.floor((100 * done) / total)}%)` : ''}\n`);
      },
      onRetry({ code }, pause) {
        process.stderr.write(`${bar ? '\n' : ''}${stage}: ${code}; trying again in ${pause / SECOND} s\n`);
      },
    });
  } finally {
    bar?.stop();
  }
}
