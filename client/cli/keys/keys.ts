import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { bytesToHex } from '@noble/hashes/utils.js';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { DAY } from '../../../protocol/core/limits.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { sha256 } from '../../../protocol/crypto/sha256.ts';
import { DEFAULT_MAX_AGE } from '../../device/uplink/limits.ts';
import { duration, wholeNumber } from '../core/arguments.ts';
import { DEFAULT_STATE } from '../core/connection.ts';
import { DEV_KEY_LIFETIME, MAX_CHOSEN_EPOCH, ONLINE_KEY_LIFETIME } from '../core/limits.ts';
import { hint, print, quoted, table } from '../core/output.ts';
import { command } from '../core/program.ts';
import { describeRoot, readSecrets, type StateFolder, stateFolder } from '../core/state-folder.ts';
import type { CustodyFlags } from './custody.ts';
import { newPassphraseOption, passphraseOption, rootPassphrase, tokenOption, wantedCustody } from './custody.ts';
import { protectRoots, rootFiles } from './protection.ts';
import {
  cutOffOnlineKey,
  demandFile,
  nextRootPath,
  type RotationOptions,
  rotateOnlineKey,
  rotateRootKey,
} from './rotation.ts';

interface Flags extends RotationOptions, CustodyFlags {
  readonly state: string;
  readonly epoch?: number;
}

const CUSTODY_WORDS: Record<string, string> = {
  plain: 'unencrypted; see "sakmp keys protect"',
  passphrase: 'under a passphrase',
  token: 'in a PKCS#11 token',
  damaged: 'cannot be read',
};

function span(text: string): number {
  const milliseconds = duration(text);
  if (milliseconds <= DEV_KEY_LIFETIME) return milliseconds;
  throw new InvalidArgumentError(`Give at most ${DEV_KEY_LIFETIME / DAY}d.`);
}

function spanOption(flags: string, meaning: string, usual: number): Option {
  return new Option(flags, meaning).argParser(span).default(usual, `${usual / DAY}d`);
}

const lifetimeOption = (): Option => spanOption('--lifetime <time>', 'how long the new key signs', ONLINE_KEY_LIFETIME);
const graceOption = (): Option =>
  spanOption(
    '--grace <time>',
    'how long devices still accept the directories and key proofs that the old key signed',
    DEFAULT_MAX_AGE.proofs,
  );

/** Prints what is public of a folder's keys, then `more`. */
async function printKeys(folder: StateFolder, more: object = {}, ...lines: string[]): Promise<void> {
  demandFile(folder.workerEnv);
  const { authority, roots, keyEpoch, onlineKey, expires, previous } = (await readSecrets(folder)).certificate;
  const fingerprint = (key: Uint8Array): string => bytesToHex(sha256(key));
  const keys = {
    authority: bytesToHex(authority),
    root: { number: roots.length, fingerprint: fingerprint(roots.at(-1) as Uint8Array) },
    onlineKey: { epoch: keyEpoch, fingerprint: fingerprint(onlineKey), expires: new Date(expires).toISOString() },
    graceUntil: previous ? new Date(previous.until).toISOString() : null,
    rootRotationUnfinished: existsSync(nextRootPath(folder)),
    rootFiles: rootFiles(folder).map((path) => ({
      name: basename(path),
      custody: attempt(() => describeRoot(path).custody) ?? 'damaged',
    })),
  };
  print(
    { ...keys, ...more },
    ...table([
      ['Authority', keys.authority],
      [`Root ${roots.length}`, keys.root.fingerprint],
      [`Online key ${keyEpoch}`, keys.onlineKey.fingerprint],
      ['Expires', keys.onlineKey.expires],
      ['Earlier keys', keys.graceUntil ? `key ${keyEpoch - 1} counts until ${keys.graceUntil}` : 'none counts'],
      ...keys.rootFiles.map(({ name, custody }) => [name, CUSTODY_WORDS[custody] as string]),
    ]),
    ...(keys.rootRotationUnfinished ? ['A root rotation is unfinished. Run "sakmp keys rotate-root" again.'] : []),
    ...lines,
  );
}

function printChange(folder: StateFolder, more: object, ...lines: string[]): Promise<void> {
  const deploy = `npx wrangler secret bulk ${quoted(folder.workerEnv)}`;
  const effect = 'The RTA does not use this key yet. Restart "sakmp dev", or for a deployed Worker run:';
  return printKeys(folder, { ...more, deploy }, '', ...lines, effect, '', `  ${deploy}`);
}

/** `sakmp keys`, with `show`, `rotate`, `cut-off`, `rotate-root` and `protect`. */
export function addKeys(program: Command): void {
  const keys = command(program, 'keys', "show or replace the RTA's own keys", 'sakmp keys', 'sakmp keys rotate');
  const add = (name: Parameters<typeof command>[1], summary: string, example: string): Command =>
    command(keys, name, summary, example).option(
      '--state <folder>',
      'the folder that holds root.key and worker.env',
      DEFAULT_STATE,
    );

  add(
    { usage: 'show', isDefault: true },
    'show the public details of the keys, and no secret',
    'sakmp keys show',
  ).action(({ state }: Flags) => printKeys(stateFolder(state)));

  add(
    'rotate',
    'replace the online key; what the old one signed stays valid for a grace period',
    'sakmp keys rotate --lifetime 90d',
  )
    .addOption(lifetimeOption())
    .addOption(graceOption())
    .addOption(passphraseOption())
    .action(async (flags: Flags) => {
      const folder = stateFolder(flags.state);
      await rotateOnlineKey(folder, { ...flags, passphrase: rootPassphrase(flags) });
      await printChange(folder, {});
    });

  add('cut-off', 'replace a stolen online key and the break-glass token, with no grace period', 'sakmp keys cut-off')
    .addOption(lifetimeOption())
    .option('--epoch <number>', "the new key's epoch, if worker.env is lost or old", wholeNumber(2, MAX_CHOSEN_EPOCH))
    .addOption(passphraseOption())
    .action(async ({ state, lifetime, epoch, ...flags }: Flags) => {
      const folder = stateFolder(state);
      await cutOffOnlineKey(folder, lifetime, epoch, { passphrase: rootPassphrase(flags) });
      await printChange(folder, {}, 'The break-glass token is new too.');
    });

  add('rotate-root', 'replace the root and the online key; run it again if it is interrupted', 'sakmp keys rotate-root')
    .addOption(lifetimeOption())
    .addOption(graceOption())
    .addOption(passphraseOption())
    .addOption(tokenOption('make the new root in this PKCS#11 token'))
    .addOption(newPassphraseOption())
    .action(async (flags: Flags) => {
      const [folder, passphrase, wanted] = [stateFolder(flags.state), rootPassphrase(flags), wantedCustody(flags)];
      const oldRoot = await rotateRootKey(folder, { ...flags, passphrase }, wanted);
      // The rotation is done, whatever becomes of this. The table shows what is left unencrypted.
      if (wanted)
        await protectRoots(folder, passphrase, wanted).catch((error: Error) =>
          hint(`The retired roots stay as they are. ${error.message}`),
        );
      await printChange(folder, { oldRoot }, `The old root is kept as ${oldRoot}. Back up the new ${folder.rootKey}.`);
    });

  const protect = add(
    'protect',
    'put the root key and all earlier ones under a passphrase or into a PKCS#11 token; safe to run again',
    'sakmp keys protect --new-passphrase-file ./passphrase',
  )
    .addOption(passphraseOption())
    .addOption(tokenOption('move the root keys into this PKCS#11 token, or give the new URI of a token that has moved'))
    .addOption(newPassphraseOption());
  protect.action(async (flags: Flags) => {
    const wanted = wantedCustody(flags) ?? protect.error('give --new-passphrase-file or --root-token');
    const folder = stateFolder(flags.state);
    demandFile(folder.workerEnv);
    await protectRoots(folder, rootPassphrase(flags), wanted);
    await printKeys(
      folder,
      {},
      '',
      'Earlier copies of these files still hold the keys as they were. Destroy them, or rotate the root.',
    );
  });
}
