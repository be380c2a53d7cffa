import { type Command, Option } from 'commander';
import type { Device, Removal } from '../../../protocol/api/devices.ts';
import { REVOCATION_REASONS, type RevocationReason } from '../../../protocol/api/terms.ts';
import { type DeviceId, parseId } from '../../../protocol/ids.ts';
import { SECOND } from '../../../protocol/limits.ts';
import type { Apply } from '../../operator/fleet/lists/list.ts';
import { retrying } from '../../operator/fleet/retry.ts';
import { REVOKE } from '../../operator/fleet/revocation.ts';
import { operator } from '../connection.ts';
import { actOnList, type FollowUp, type ListFlags, listOptions, strayListFlag } from '../fleet/list.ts';
import { command } from '../frame.ts';
import { hint, print } from '../output.ts';
import { deviceTable } from './list.ts';
import { awaitRsus, type RemovalOptions, withRemovalOptions } from './propagation.ts';

interface RevokeOptions extends RemovalOptions, ListFlags {
  readonly reason: RevocationReason;
  readonly from?: string;
  readonly fingerprint?: string;
}

function describe({ id, kind, status, version, repeated }: Removal): string {
  return `${id} ${repeated ? 'was already' : 'is'} ${status}, as of version ${version} of the ${kind} directory.`;
}

/** Prints a removal, after waiting for the RSUs if that was asked for. */
export async function printRemoval(removal: Removal, options: RemovalOptions): Promise<void> {
  const done = describe(removal);
  if (!options.wait) return print(removal, done);
  const { propagations, lines } = await awaitRsus({ [removal.kind]: removal.version }, done, options);
  print({ ...removal, propagation: propagations[0] }, done, ...lines);
}

function followUpOf(options: RemovalOptions): FollowUp {
  return async (versions, done) => {
    if (!options.wait) return { members: {}, lines: [] };
    const { propagations, lines } = await awaitRsus(versions, done, options);
    return { members: { propagations }, lines };
  };
}

async function revokeIds(ids: [DeviceId, ...DeviceId[]], options: RevokeOptions): Promise<void> {
  const { reason, note, fingerprint, dryRun } = options;
  const client = operator();
  if (dryRun) {
    const items: Device[] = [];
    for (const id of new Set(ids)) items.push(await client.device(id));
    return print({ items }, ...deviceTable(items), 'Nothing was revoked: this was a dry run.');
  }
  const retry = retrying({
    onRetry: ({ code }, pause) => hint(`Not confirmed yet (${code}). Trying again in ${pause / SECOND} s.`),
  });
  if (ids.length === 1)
    return printRemoval(await retry(() => client.revoke(ids[0], { reason, note, fingerprint })), options);
  const revocations = await retry(() => client.revokeMany({ ids, reason, note }));
  const { items, versions } = revocations;
  const { members, lines } = await followUpOf(options)(versions, `All ${items.length} devices are out of service.`);
  print({ ...revocations, ...members }, ...items.map(describe), ...lines);
}

/** `sakmp revoke`. */
export function addRevoke(program: Command): void {
  const revoke: Command = command(
    program,
    'revoke [ids...]',
    'revoke the keys of one device, of several, or of those in a file',
    'sakmp revoke V-12 --reason key-compromise --wait',
    'sakmp revoke V-12 V-13 R-4 --reason superseded',
    'sakmp revoke --from stolen.csv --reason stolen --dry-run',
    'sakmp revoke --from national.xlsx --reason stolen --status stolen --output result.csv',
  )
    .addOption(new Option('--reason <reason>', 'why').choices(REVOCATION_REASONS))
    .addOption(
      new Option('--fingerprint <hex>', 'with one ID: only if its key is still this one').conflicts(['from', 'dryRun']),
    );
  for (const option of listOptions()) revoke.addOption(option);
  withRemovalOptions(revoke).action(async (texts: string[], options: RevokeOptions) => {
    const { reason, from, fingerprint, note } = options;
    if ((from === undefined) === (texts.length === 0)) revoke.error('give either IDs or --from FILE');
    // Commander's own message for a missing option would not list the choices.
    if (!reason) revoke.error(`say why with --reason: ${REVOCATION_REASONS.join(', ')}`);
    const apply: Apply = (devices) => operator().revokeMany({ ...devices, reason, note });
    if (from !== undefined) return actOnList(from, REVOKE, apply, revoke.optsWithGlobals(), followUpOf(options));
    const stray = strayListFlag(options);
    if (stray) revoke.error(`${stray} goes with --from`);
    if (fingerprint !== undefined && texts.length > 1) revoke.error('--fingerprint goes with one ID');
    await revokeIds(texts.map(parseId) as [DeviceId], options);
  });
}

/** `sakmp retire`. */
export function addRetire(program: Command): void {
  const summary = "end a device's life; unlike a revoked ID, a retired one never comes back";
  withRemovalOptions(command(program, 'retire <id>', summary, 'sakmp retire V-12 --note scrapped')).action(
    async (text: string, options: RemovalOptions) => {
      const id = parseId(text);
      await printRemoval(await operator().retire(id, { note: options.note }), options);
    },
  );
}
