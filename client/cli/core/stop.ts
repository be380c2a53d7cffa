import { readFileSync } from 'node:fs';
import { isatty } from 'node:tty';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { PARENT_POLL } from './limits.ts';
import { outliveOutput } from './output.ts';

/** This process's parent and, where that is the shell which npm puts in between, its parent too. */
function lineage(): string {
  const stat = attempt(() => readFileSync(`/proc/${process.ppid}/stat`, 'utf8')) ?? '';
  return `${process.ppid} ${/^\d+ \(\w*sh\) \S (\d+)/.exec(stat)?.[1]}`;
}

/**
 * For commands that keep running. It aborts on SIGINT or SIGTERM, when its terminal hangs up, and when the launcher, npm
 * or npx in front of this process dies. Any other parent may leave: that is how a command is put in the background. Nor
 * does the loss of its output end it.
 */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  const stop = (): void => controller.abort();
  outliveOutput();
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, stop);
  // Under nohup, SIGHUP must not stop the command. Node resets that signal's handling at start, so the only sign of
  // nohup that is left is that no standard stream is a terminal.
  const hasTerminal = [0, 1, 2].some(isatty);
  let watch: NodeJS.Timeout | undefined;
  // A hangup ends npm and npx even under nohup, so after one their death is no reason to stop.
  process.on('SIGHUP', () => (hasTerminal ? stop() : clearInterval(watch)));
  if (process.channel) {
    process.on('disconnect', stop);
    process.channel.unref();
  }
  if (/^["']?(sakmp|node bin\/sakmp\.js)\b/.test(process.env.npm_lifecycle_script ?? '')) {
    const first = lineage();
    watch = setInterval(() => lineage() === first || stop(), PARENT_POLL).unref();
  }
  return controller.signal;
}

/** Resolves once `signal` has aborted, also if it already has. */
export function stopped(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => (signal.aborted ? resolve() : signal.addEventListener('abort', () => resolve())));
}
