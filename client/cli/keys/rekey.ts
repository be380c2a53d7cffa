import type { Command } from 'commander';
import { print } from '../core/output.ts';
import { command } from '../core/program.ts';
import { deviceOptions, type FolderOptions, openEither, using, withFolderOptions } from '../device/folder.ts';

/** `sakmp rekey`. */
export function addRekey(program: Command): void {
  const summary = 'give a device a new key under the same ID; safe to run again';
  withFolderOptions(command(program, 'rekey', summary, 'sakmp rekey --dir ./car')).action(
    async (flags: FolderOptions) => {
      await using(await openEither(deviceOptions(flags)), async (device) => {
        await device.replaceKey();
        print({ id: device.id }, `${device.id} has a new key. The old one is never accepted again.`);
      });
    },
  );
}
