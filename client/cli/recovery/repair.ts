import { readFileSync, statSync } from 'node:fs';
import type { Command } from 'commander';
import type { RepairStep } from '../../../protocol/api/recovery.ts';
import { DIRECTORY_NAMES } from '../../../protocol/api/terms.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { KINDS, type Kind } from '../../../protocol/core/ids.ts';
import { fromText, toText } from '../../../protocol/core/text.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { compareHeads, decodeHead } from '../../../protocol/directory/head.ts';
import { retrying } from '../../operator/fleet/retry.ts';
import { recovery } from '../core/connection.ts';
import { hint, print } from '../core/output.ts';
import { command } from '../core/program.ts';
import { readBackup } from './backup-file.ts';
import { MAX_HEADS_FILE_BYTES } from './limits.ts';
import { withWitness } from './witness.ts';

/** Every step of a recovery is safe to repeat. */
export const retry = retrying({ onRetry: ({ message }) => hint(`${message} Trying again.`) });

/** Repeats a step of a repair until it is done, and gives the version that is then signed. */
export async function repair(step: () => Promise<RepairStep>): Promise<number> {
  for (;;) {
    const { done, version } = await retry(step);
    if (done) return version;
  }
}

/** Prints the version that each repaired directory has reached, with any further `facts` and `lines`. */
export function printSigned(versions: ReadonlyMap<Kind, number>, facts: object = {}, ...lines: string[]): void {
  print(
    { ...Object.fromEntries([...versions].map(([kind, version]) => [DIRECTORY_NAMES[kind], { version }])), ...facts },
    ...[...versions].map(([kind, version]) => `The ${kind} directory is signed at version ${version}.`),
    ...lines,
  );
}

async function headsIn(file: string): Promise<string[]> {
  const synced =
    statSync(file).size <= MAX_HEADS_FILE_BYTES &&
    attempt(() => JSON.parse(readFileSync(file, 'utf8')) as Record<string, { head?: string } | undefined> | null);
  if (!synced) return Object.values((await readBackup(file)).end).map(({ head }) => head);
  const heads = KINDS.flatMap((kind) => synced[DIRECTORY_NAMES[kind]]?.head ?? []);
  if (heads.length > 0) return heads;
  throw new SakmpError('unreadable-file', `${file} holds no head. Give what "sakmp sync --json" printed, or a backup.`);
}

/** `sakmp rebuild`. */
export function addRebuild(program: Command): void {
  command(
    program,
    'rebuild',
    'rebuild the sequencers from the database, after checking its log against the latest known signed heads',
    'sakmp rebuild --witness ./rsu',
    'sakmp rebuild --heads synced.json monday.backup',
  )
    .option(
      '--witness <folder>',
      'take the heads from the folder of this RSU, which must be stopped, or from a copy of it',
    )
    .option('--heads <files...>', 'take the heads from saved output of "sakmp sync --json", or from backups')
    .action(async ({ witness, heads: files = [] }: { witness?: string; heads?: string[] }) => {
      const texts = (await Promise.all(files.map(headsIn))).flat();
      const heads = texts.map((text) => decodeHead(fromText(text, 'head')));
      if (witness) await withWitness(witness, async (held) => void heads.push(...KINDS.map(held.head)));
      if (heads.length === 0) {
        throw new SakmpError('invalid-argument', 'A rebuild needs the latest known heads. Give --witness or --heads.');
      }
      const [client, versions] = [recovery(), new Map<Kind, number>()];
      for (const kind of KINDS) {
        const newest = heads
          .filter((head) => head.kind === kind)
          .sort(compareHeads)
          .at(-1);
        if (newest) versions.set(kind, await repair(() => client.rebuild({ head: toText(newest.bytes) })));
        else hint(`The ${kind} directory was left alone: none of its heads was given. An RSU has both.`);
      }
      printSigned(versions);
    });
}

/** `sakmp reconcile`. */
export function addReconcile(program: Command): void {
  const summary = 'after the database was set back to an earlier time, write every signed change back into it';
  command(program, 'reconcile', summary, 'sakmp reconcile').action(async () => {
    const [client, versions] = [recovery(), new Map<Kind, number>()];
    for (const kind of KINDS) versions.set(kind, await repair(() => client.reconcile({ kind })));
    printSigned(versions);
    hint('See what was put back with "sakmp log --action recover".');
  });
}
