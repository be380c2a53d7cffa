import { type Command, Option } from 'commander';
import type { Revocations } from '../../../protocol/api/bulk.ts';
import type { Propagation } from '../../../protocol/api/status.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { KINDS } from '../../../protocol/core/ids.ts';
import { SECOND } from '../../../protocol/core/limits.ts';
import { duration } from '../core/arguments.ts';
import { operator } from '../core/connection.ts';
import { DEFAULT_WAIT } from '../core/limits.ts';
import { noteOption } from '../core/options.ts';

/** The options that {@link withRemovalOptions} adds. */
export interface RemovalOptions {
  readonly note?: string;
  readonly wait?: boolean;
  readonly timeout?: number;
}

/** Adds the options of every command that changes a device's status. */
export function withRemovalOptions(target: Command): Command {
  const timeout = new Option(
    '--timeout <time>',
    `wait as --wait does, and fail after this long (default: ${DEFAULT_WAIT / SECOND}s)`,
  );
  return target
    .addOption(noteOption())
    .option('--wait', 'return only when every connected RSU has acknowledged the change')
    .addOption(timeout.argParser(duration).implies({ wait: true }));
}

function named({ count, ids }: Propagation['pending'], labels: Propagation['labels']): string {
  const names = ids.map((id) => (labels[id] ? `${id} (${labels[id]})` : id));
  return names.join(', ') + (count > ids.length ? ` and ${count - ids.length} more` : '');
}

/**
 * Waits until the connected RSUs hold these versions, and gives each directory's state with lines for people. A
 * failure starts with `done`, so that nobody takes it for a failure to revoke.
 */
export async function awaitRsus(
  versions: Revocations['versions'],
  done: string,
  { timeout = DEFAULT_WAIT }: RemovalOptions,
): Promise<{ propagations: Propagation[]; lines: string[] }> {
  const waits = KINDS.flatMap((kind) => {
    const version = versions[kind];
    return version === undefined ? [] : operator().awaitPropagation(kind, version, timeout);
  });
  const propagations = await Promise.all(waits).catch((error: unknown) => {
    if (!(error instanceof SakmpError)) throw error;
    throw new SakmpError(error.code, `${done} Which RSUs have it is not known: ${error.message}`);
  });
  const lines = propagations.flatMap(({ kind, total, confirmed, pending, offline, labels, milliseconds }) => {
    if (pending.count > 0) {
      throw new SakmpError(
        'timeout',
        `${done} But after ${timeout / SECOND} s these connected RSUs have not acknowledged it: ` +
          `${named(pending, labels)}. Check on them, or run this again to wait longer.`,
      );
    }
    const what = propagations.length > 1 ? `the change to the ${kind} directory` : 'it';
    const speed = milliseconds === null ? '' : `, the last after ${milliseconds} ms`;
    return [
      `${confirmed} of ${total} RSUs have confirmed ${what}${speed}.`,
      ...(offline.count > 0 ? [`Offline, and will get it when they reconnect: ${named(offline, labels)}.`] : []),
    ];
  });
  return { propagations, lines };
}
