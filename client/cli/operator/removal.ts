import { type Command, Option } from 'commander';
import type { Device, Removal } from '../../../protocol/api/devices.ts';
import { REVOCATION_REASONS, type RevocationReason } from '../../../protocol/api/terms.ts';
import { type DeviceId, parseId } from '../../../protocol/core/ids.ts';
import { SECOND } from '../../../protocol/core/limits.ts';
import type { Apply, ListAction } from '../../operator/fleet/lists/list.ts';
import { retrying } from '../../operator/fleet/retry.ts';
import { RESUME, REVOKE, SUSPEND } from '../../operator/fleet/revocation.ts';
import { operator } from '../core/connection.ts';
import { hint, print } from '../core/output.ts';
import { command } from '../core/program.ts';
import { actOnList, type FollowUp, type ListFlags, listOptions, strayListFlag } from '../fleet/list.ts';
import { deviceTable } from './list.ts';
import { devicesNamed } from './naming.ts';
import { awaitRsus, type RemovalOptions, withRemovalOptions } from './propagation.ts';

interface ChangeOptions extends RemovalOptions, ListFlags {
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

/** What tells `revoke`, `suspend` and `resume` apart. The first two need a reason. */
interface Change {
  readonly action: ListAction;
  readonly one: 'revoke' | 'suspend' | 'resume';
  readonly many: 'revokeMany' | 'suspendMany' | 'resumeMany';
}

async function changeNamed(texts: string[], { action, one, many }: Change, options: ChangeOptions): Promise<void> {
  const { reason, note, fingerprint, dryRun } = options;
  const client = operator();
  const ids = await devicesNamed(texts);
  if (dryRun) {
    const items: Device[] = [];
    for (const id of new Set(ids)) items.push(await client.device(id));
    return print({ items }, ...deviceTable(items), `Nothing was ${action.words.done}: this was a dry run.`);
  }
  const retry = retrying({
    onRetry: ({ code }, pause) => hint(`Not confirmed yet (${code}). Trying again in ${pause / SECOND} s.`),
  });
  if (ids.length === 1)
    return printRemoval(await retry(() => client[one](ids[0] as DeviceId, { reason, note, fingerprint })), options);
  const revocations = await retry(() => client[many]({ ids, reason, note }));
  const { items, versions } = revocations;
  const done =
    one === 'resume'
      ? `None of the ${items.length} devices is suspended.`
      : `All ${items.length} devices are out of service.`;
  const { members, lines } = await followUpOf(options)(versions, done);
  print({ ...revocations, ...members }, ...items.map(describe), ...lines);
}

function addChange(target: Command, change: Change): void {
  const needsReason = change.one !== 'resume';
  target.argument('[devices...]', 'IDs, or plates or VINs that fit one device each');
  if (needsReason)
    target.addOption(
      new Option('--reason <reason>', 'why the device is taken out of service').choices(REVOCATION_REASONS),
    );
  target.addOption(
    new Option(
      '--fingerprint <hex>',
      'with one ID: act only if the device still has the key with this fingerprint',
    ).conflicts(['from', 'dryRun']),
  );
  for (const option of listOptions()) target.addOption(option);
  withRemovalOptions(target).action(async (texts: string[], options: ChangeOptions) => {
    const { reason, from, fingerprint, note } = options;
    if ((from === undefined) === (texts.length === 0)) target.error('give either IDs or --from FILE');
    // Commander's own message for a missing option would not list the choices.
    if (needsReason && !reason) target.error(`say why with --reason: ${REVOCATION_REASONS.join(', ')}`);
    const apply: Apply = (devices) => operator()[change.many]({ ...devices, reason, note });
    if (from !== undefined) return actOnList(from, change.action, apply, target.optsWithGlobals(), followUpOf(options));
    const stray = strayListFlag(options);
    if (stray) target.error(`${stray} goes with --from`);
    if (fingerprint !== undefined && texts.length > 1) target.error('--fingerprint goes with one ID');
    await changeNamed(texts, change, options);
  });
}

/** `sakmp revoke`. */
export function addRevoke(program: Command): void {
  const revoke = command(
    program,
    'revoke',
    'revoke the keys of one device, of several, or of those in a file, for good',
    'sakmp revoke V-12 --reason key-compromise --wait',
    'sakmp revoke V-12 V-13 R-4 --reason superseded',
    'sakmp revoke --from stolen.csv --reason stolen --dry-run',
    'sakmp revoke --from national.xlsx --reason stolen --status stolen --output result.csv',
  );
  addChange(revoke, { action: REVOKE, one: 'revoke', many: 'revokeMany' });
}

/** `sakmp suspend`. */
export function addSuspend(program: Command): void {
  const suspend = command(
    program,
    'suspend',
    'suspend devices: others refuse them as if revoked, until they are resumed',
    'sakmp suspend SBS1234A --reason stolen --wait',
    'sakmp suspend --from stolen.csv --reason stolen --dry-run',
  );
  addChange(suspend, { action: SUSPEND, one: 'suspend', many: 'suspendMany' });
}

/** `sakmp resume`. */
export function addResume(program: Command): void {
  const resume = command(
    program,
    'resume',
    'end a suspension, so that the same key works again',
    'sakmp resume V-12 --note "found by its owner" --wait',
    'sakmp resume --from recovered.csv',
  );
  addChange(resume, { action: RESUME, one: 'resume', many: 'resumeMany' });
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
