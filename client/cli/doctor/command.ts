import type { Command } from 'commander';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { demandIdentity } from '../../device/uplink/identity/identity.ts';
import { baseUrl, settingsOf } from '../../device/uplink/options.ts';
import { memoryStorage } from '../../device/uplink/storage/memory.ts';
import { OperatorClient } from '../../operator/client.ts';
import { operatorToken, rtaUrl, serviceToken } from '../core/connection.ts';
import { print, table } from '../core/output.ts';
import { command } from '../core/program.ts';
import type { FolderOptions } from '../device/folder.ts';
import { deviceOptions } from '../device/folder.ts';
import { Checkup } from './checkup.ts';
import { checkFromInside, checkFromOutside } from './deployment.ts';
import { checkFolder } from './folder.ts';

const MARKS = { ok: 'ok', warning: 'WARNING', fault: 'FAULT', skipped: 'skipped' } as const;

async function examineDevice(checkup: Checkup, options: FolderOptions): Promise<void> {
  const settings = settingsOf(deviceOptions(options));
  const identity = demandIdentity(settings.storage);
  if (!(await checkup.check('folder', async () => `${(await identity).id} is enrolled here.`))) return;
  const { url, authority } = await identity;
  const published = await checkFromOutside(checkup, settings.url ?? url, settings, authority);
  await checkFolder(checkup, options.dir, await identity, settings, published);
}

async function examineDeployment(checkup: Checkup, given: string | undefined): Promise<void> {
  const url = baseUrl(given ?? rtaUrl());
  // A token goes only to the address that it was set beside.
  const token = attempt(() => (baseUrl(rtaUrl()) === url ? operatorToken() : undefined));
  const client = token ? new OperatorClient(url, token, { access: serviceToken() }) : undefined;
  // Behind Cloudflare Access, devices have an address of their own.
  const deviceUrl = (await client?.status().catch(() => undefined))?.deviceUrl ?? url;
  if (await checkFromOutside(checkup, baseUrl(deviceUrl), settingsOf({ storage: memoryStorage() }))) {
    await checkFromInside(checkup, client);
  }
}

/** `sakmp doctor`. */
export function addDoctor(program: Command): void {
  const summary = "check a deployment or a device's folder, and say what to do about each fault";
  command(program, 'doctor', summary, 'sakmp doctor --url https://rta.example', 'sakmp doctor --dir ./gantry')
    .option('--dir <folder>', "a device's folder, which may be in use")
    .option('--url <url>', "the RTA's address (default: SAKMP_URL, or where the device enrolled)")
    .option('--passphrase-file <file>', "a file with the passphrase of the device's key (default: SAKMP_PASSPHRASE)")
    .action(async ({ dir, ...options }: Partial<FolderOptions>) => {
      const checkup = new Checkup();
      await (dir ? examineDevice(checkup, { ...options, dir }) : examineDeployment(checkup, options.url));
      const { checks } = checkup;
      const ok = checks.every(({ status }) => status !== 'fault');
      print({ ok, checks }, ...table(checks.map(({ name, status, message }) => [MARKS[status], name, message])));
      if (!ok) process.exitCode = 1;
    });
}
