import { bytesToHex } from '@noble/hashes/utils.js';
import type { Command } from 'commander';
import { parseId } from '../../../protocol/core/ids.ts';
import { storedKind } from '../../device/uplink/identity/identity.ts';
import { pkcs11Anchor } from '../../node/pkcs11/anchor.ts';
import { operator } from '../core/connection.ts';
import { noteOption } from '../core/options.ts';
import { hint, print } from '../core/output.ts';
import { command } from '../core/program.ts';
import { deviceOptions, type FolderOptions, openEither, withFolderOptions } from './folder.ts';

/** A URI for the help. */
export const EXAMPLE_URI =
  'pkcs11:token=obu;object=anchor?module-path=/usr/lib/softhsm/libsofthsm2.so&pin-source=/etc/sakmp/pin';

async function make(uri: string, { dir, ...flags }: Partial<FolderOptions>): Promise<void> {
  const options = dir === undefined ? undefined : deviceOptions({ dir, ...flags });
  // First, so that a wrong folder leaves no key in the token.
  if (options) await storedKind(options.storage);
  const anchor = await pkcs11Anchor(uri);
  const publicKey = bytesToHex(anchor.publicKey);
  const device = options && (await openEither({ ...options, anchor }));
  await device?.close();
  print({ id: device?.id, publicKey, uri: anchor.uri }, publicKey);
  if (device)
    hint(
      `${dir} remembers this anchor. If it is new to ${device.id}, an operator now runs:`,
      `  sakmp anchor set ${device.id} ${publicKey}`,
    );
}

async function set(text: string, key: string | null, note: string | undefined): Promise<void> {
  const device = await operator().setAnchor(parseId(text), { anchor: key, note });
  const { id, anchor } = device;
  print(
    device,
    anchor
      ? `Only the anchor ${anchor.publicKey} can get ${id} a new key.`
      : `${id} has no anchor, so its key can replace itself.`,
  );
}

/** `sakmp anchor`, with `make` and `forget` for a device, and `set` and `remove` for an operator. */
export function addAnchor(program: Command): void {
  const example = `sakmp anchor make '${EXAMPLE_URI}' --dir ./car`;
  const anchor = command(
    program,
    'anchor',
    'tie a device to a key in its hardware',
    example,
    'sakmp anchor set V-12 PUBLIC_KEY',
  );

  command(anchor, 'make <uri>', 'print the public key at a PKCS#11 URI, and make the key if it is not there', example)
    .option('--dir <folder>', 'the folder of an enrolled device that is to use this key as its anchor')
    .option('--passphrase-file <file>', "a file with the passphrase of the device's key (default: SAKMP_PASSPHRASE)")
    .action(make);

  withFolderOptions(
    command(anchor, 'forget', 'have a device stop using its anchor', 'sakmp anchor forget --dir ./car'),
  ).action(async (flags: FolderOptions) => {
    const device = await openEither({ ...deviceOptions(flags), anchor: null });
    await device.close();
    print(
      { id: device.id },
      `${flags.dir} remembers no anchor. The RTA does until "sakmp anchor remove ${device.id}".`,
    );
  });

  command(
    anchor,
    'set <id> <public-key>',
    'as an operator, set or replace the anchor of a device',
    'sakmp anchor set V-12 PUBLIC_KEY',
  )
    .addOption(noteOption())
    .action((id: string, key: string, { note }: { note?: string }) => set(id, key, note));

  command(anchor, 'remove <id>', "as an operator, take a device's anchor away", 'sakmp anchor remove V-12')
    .addOption(noteOption())
    .action((id: string, { note }: { note?: string }) => set(id, null, note));
}
