import { type Command, Option } from 'commander';
import { print } from '../core/output.ts';
import { command } from '../core/program.ts';
import { deviceOptions, type FolderOptions, openEither, readPassphrase, using, withFolderOptions } from './folder.ts';

/** `sakmp passphrase`. */
export function addPassphrase(program: Command): void {
  const example = 'sakmp passphrase --dir ./car --new-passphrase-file ./passphrase';
  const change = withFolderOptions(
    command(program, 'passphrase', "add, change or remove the passphrase of a device's key", example),
  )
    .option('--new-passphrase-file <file>', 'a file with the passphrase to use from now on')
    .addOption(new Option('--remove', 'store the key unencrypted').conflicts('newPassphraseFile'));
  change.action(async (flags: FolderOptions & { newPassphraseFile?: string; remove?: boolean }) => {
    const { newPassphraseFile: file, remove } = flags;
    if (!file && !remove) change.error('give --new-passphrase-file or --remove');
    const passphrase = file && readPassphrase(file, '--new-passphrase-file');
    await using(await openEither(deviceOptions(flags)), async (device) => {
      await device.setPassphrase(passphrase);
      const state = passphrase
        ? 'under the new passphrase. Earlier copies of it are not, until "sakmp rekey"'
        : 'unencrypted';
      print({ id: device.id, encrypted: !!passphrase }, `The key of ${device.id} is ${state}.`);
    });
  });
}
