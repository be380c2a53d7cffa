import { equalBytes } from '@noble/curves/utils.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import { type Command, Option } from 'commander';
import type { CatchUpRequest, TableRows } from '../../../protocol/api/recovery.ts';
import { DIRECTORY_NAMES } from '../../../protocol/api/terms.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { KINDS, type Kind, kindOf, slotOf, unpackId } from '../../../protocol/core/ids.ts';
import { MAX_CHANGE_ENTRIES } from '../../../protocol/core/limits.ts';
import { fromText, toText } from '../../../protocol/core/text.ts';
import { compareHeads, decodeHead, type Head } from '../../../protocol/directory/head.ts';
import type { RecoveryClient } from '../../operator/recovery.ts';
import { recovery } from '../core/connection.ts';
import { print } from '../core/output.ts';
import { command } from '../core/program.ts';
import { readBackup, writeBackup } from './backup-file.ts';
import { printSigned, repair, retry } from './repair.ts';
import { type Witness, withWitness } from './witness.ts';

/** `sakmp backup`. */
export function addBackup(program: Command): void {
  const summary = 'write a consistent copy of the registry to a new file, while the RTA runs';
  command(program, 'backup <file>', summary, 'sakmp backup monday.backup').action(async (file: string) => {
    const client = recovery();
    const { end, sha256 } = await writeBackup(file, (cursor) => retry(() => client.backupPage(cursor)));
    print(
      { file, sha256, ...Object.fromEntries(KINDS.map((kind) => [DIRECTORY_NAMES[kind], end[kind]])) },
      ...KINDS.map((kind) => `The ${kind} directory: ${end[kind].size} IDs at version ${end[kind].version}.`),
      `Wrote ${file}. It does not hold the root key or the Worker's secrets: keep those too.`,
    );
  });
}

/**
 * Keeps in `differing` the slots in which the latest of these rows is not what the witness holds. An empty slot does not
 * show whether a hold has since become a revocation, so it counts as one.
 */
function compare({ table, columns, rows }: TableRows, witness: Witness, differing: Record<Kind, Set<number>>): void {
  if (table !== 'devices') return;
  const [id, key, status] = ['id', 'key', 'status'].map((name) => columns.indexOf(name)) as [number, number, number];
  for (const row of rows) {
    const device = unpackId(row[id] as number);
    const [kind, slot] = [kindOf(device), slotOf(device)];
    const held = witness.key(kind, slot);
    const agrees =
      row[status] === 'suspended' ? held === row[key] : held === ((row[status] === 'active' && row[key]) || null);
    if (agrees) differing[kind].delete(slot);
    else differing[kind].add(slot);
  }
}

/** Sends the slots that differ, then those from `size` on, which the backup never saw. Gives how many. */
async function catchUp(
  client: RecoveryClient,
  witness: Witness,
  kind: Kind,
  differing: Set<number>,
  size: number,
): Promise<number> {
  const slots = [...differing];
  for (let slot = size; slot < witness.head(kind).size; slot++) slots.push(slot);
  for (let at = 0; at < slots.length; at += MAX_CHANGE_ENTRIES) {
    const entries: CatchUpRequest['entries'] = slots
      .slice(at, at + MAX_CHANGE_ENTRIES)
      .map((slot) => ({ slot, key: witness.key(kind, slot) }));
    await retry(() => client.catchUp({ kind, entries }));
  }
  return slots.length;
}

/** Versions after the backup may have been signed, and only a new epoch may give those numbers to other contents. */
async function demandNewEpoch(client: RecoveryClient, heads: readonly Head[], why: string): Promise<void> {
  const used = Math.max(...heads.map(({ keyEpoch }) => keyEpoch));
  if ((await client.status()).onlineKey.epoch > used) return;
  throw new SakmpError(
    'log-behind',
    `${why} Nothing was restored. Give this deployment an online key of an epoch above ${used} and above any ` +
      'that the old one had ("sakmp keys cut-off"), so that no version is signed twice. Then run this again.',
  );
}

async function restore(file: string, witness: Witness | undefined, acceptsLoss: boolean): Promise<void> {
  const client = recovery();
  const { end, sha256: backup } = await readBackup(file);
  const headOf = (kind: Kind): Head => decodeHead(fromText(end[kind].head, 'head'));
  const { authority } = headOf('rsu');
  if (witness && !equalBytes(witness.head('rsu').authority, authority)) {
    throw new SakmpError(
      'wrong-authority',
      'The witness and the backup are of different authorities. Use another RSU.',
    );
  }
  const versions = { vehicle: headOf('vehicle').version, rsu: headOf('rsu').version };
  const request = { backup, authority: bytesToHex(authority), versions };
  const { survived } = await retry(() => client.startRestore({ ...request, dryRun: true }));
  const isAhead = (kind: Kind): boolean =>
    witness !== undefined &&
    (witness.head(kind).keyEpoch - headOf(kind).keyEpoch || witness.head(kind).version - end[kind].version) > 0 &&
    !equalBytes(witness.head(kind).chain, headOf(kind).chain);
  const isBehind = (kind: Kind): boolean =>
    witness !== undefined && compareHeads(witness.head(kind), { ...headOf(kind), time: 0 }) < 0;
  const lost = KINDS.filter((kind) => !survived.includes(kind));
  const stale = lost.some((kind) => !witness || isAhead(kind));
  if (!acceptsLoss && lost.some((kind) => !witness || isBehind(kind))) {
    throw new SakmpError(
      'invalid-argument',
      `${witness ? 'This witness is older than the backup, and so' : 'A backup'} cannot show what was revoked after the backup was made. ` +
        'Name the most recently synced RSU with --witness, or let those keys come back with --accept-loss.',
    );
  }
  if (stale) {
    const why = witness ? 'The witness has versions that this backup lacks.' : 'Later versions may have been signed.';
    await demandNewEpoch(
      client,
      KINDS.flatMap((kind) => [headOf(kind), witness?.head(kind) ?? []].flat()),
      why,
    );
  }

  const { loaded, pending } = await retry(() => client.startRestore(request));
  const differing = { vehicle: new Set<number>(), rsu: new Set<number>() };
  const again = await readBackup(file, async (rows) => {
    if (witness && stale) compare(rows, witness, differing);
    if (!loaded) await retry(() => client.loadRows(rows));
  });
  if (again.sha256 !== backup)
    throw new SakmpError('storage-damaged', `${file} changed while it was read. Start again.`);
  await retry(() => client.finishLoading({ backup, stale }));

  let caughtUp = 0;
  for (const kind of pending) {
    if (witness && lost.includes(kind) && isAhead(kind))
      caughtUp += await catchUp(client, witness, kind, differing[kind], end[kind].size);
  }
  const signed = new Map<Kind, number>();
  for (const kind of pending) {
    const head = toText((witness && !isAhead(kind) ? witness.head(kind) : headOf(kind)).bytes);
    signed.set(kind, await repair(() => (lost.includes(kind) ? client.rebuild({ head }) : client.reconcile({ kind }))));
  }
  const evidence = lost.length === 0 ? 'sequencers' : witness ? 'witness' : 'none';
  const outcome = {
    sequencers: 'The sequencers outlived the database, so every published revocation is kept.',
    witness: `${caughtUp} slot(s) were taken from the witness, which cannot tell a hold from a revocation. Revoke again whatever was revoked after its last sync.`,
    none: 'Every key that was revoked after this backup is valid again. Revoke them before any device connects.',
  };
  printSigned(signed, { evidence, caughtUp }, outcome[evidence]);
}

/** `sakmp restore`. */
export function addRestore(program: Command): void {
  const summary = 'load a backup into an empty deployment, with what was published after it';
  const loss =
    'restore without --witness: keys revoked since the backup become valid again, and later IDs are given out again';
  command(program, 'restore <file>', summary, 'sakmp restore monday.backup --witness ./rsu')
    .option('--witness <folder>', 'the folder of the most recently synced RSU, stopped or copied')
    .addOption(new Option('--accept-loss', loss).conflicts('witness'))
    .action(async (file: string, flags: { witness?: string; acceptLoss?: boolean }) => {
      if (flags.witness) await withWitness(flags.witness, (witness) => restore(file, witness, false));
      else await restore(file, undefined, flags.acceptLoss === true);
    });
}
