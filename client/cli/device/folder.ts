import { readFileSync } from 'node:fs';
import type { Command } from 'commander';
import { SakmpError } from '../../../protocol/core/errors.ts';
import type { Device, DeviceOptions } from '../../device/device.ts';
import { Obu } from '../../device/obu.ts';
import { Rsu } from '../../device/rsu.ts';
import { storedKind } from '../../device/uplink/identity/identity.ts';
import { fileStorage } from '../../node/file-storage.ts';

/** The options that {@link withFolderOptions} adds. */
export interface FolderOptions {
  readonly dir: string;
  readonly url?: string;
  readonly passphraseFile?: string;
  readonly pseudonyms?: boolean;
}

/** Adds the options of every command that acts as a device. */
export function withFolderOptions(target: Command): Command {
  return target
    .requiredOption('--dir <folder>', "where the device's key and directories are kept")
    .option('--url <url>', "the RTA's address (default: SAKMP_URL, or the one in the folder)")
    .option('--passphrase-file <file>', "a file with the passphrase of the device's key (default: SAKMP_PASSPHRASE)");
}

/** Adds the options that switch a vehicle's pseudonyms on and off. Its folder remembers. */
export function withPseudonymOptions(target: Command): Command {
  return target
    .option('--pseudonyms', 'have this vehicle broadcast under pseudonyms from now on, and fetch the passes for that')
    .option('--no-pseudonyms', 'have this vehicle drop its pseudonyms, and broadcast under its ID again');
}

/** The error leaves out the path, which may be the secret itself, typed in the wrong place. */
export function readSecretFile(path: string, flag: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new SakmpError(
      'storage-failed',
      `The file of ${flag} cannot be read (${code}). Give a path, not the secret itself.`,
    );
  }
}

/** The passphrase in a file, without the line's end. */
export function readPassphrase(path: string, flag: string): string {
  const passphrase = readSecretFile(path, flag).replace(/^\uFEFF|\r?\n$/g, '');
  if (passphrase) return passphrase;
  throw new SakmpError('invalid-argument', `The passphrase is empty. Put a real one in the file of ${flag}.`);
}

/** What the SDK needs of those options. A passphrase is never an argument, which other users could read. */
export function deviceOptions({ dir, url, passphraseFile, pseudonyms }: FolderOptions): DeviceOptions {
  const passphrase = passphraseFile
    ? readPassphrase(passphraseFile, '--passphrase-file')
    : process.env.SAKMP_PASSPHRASE || undefined;
  return {
    storage: fileStorage(dir),
    url: url ?? (process.env.SAKMP_URL?.trim() || undefined),
    passphrase,
    pseudonyms,
  };
}

/** Opens the device in a folder, whichever kind it is. */
export async function openEither(options: DeviceOptions): Promise<Obu | Rsu> {
  const kind = await storedKind(options.storage).catch(async (error: unknown) => {
    await options.transport?.close();
    throw error;
  });
  return (kind === 'rsu' ? Rsu : Obu).open(options);
}

/** Runs `work` and closes the device, however that ends. */
export async function using<Opened extends Device>(
  device: Opened,
  work: (device: Opened) => Promise<void>,
): Promise<void> {
  try {
    await work(device);
  } finally {
    await device.close();
  }
}
