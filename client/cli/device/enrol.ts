import { createPrivateKey, type JsonWebKey } from 'node:crypto';
import { hexToBytes } from '@noble/hashes/utils.js';
import { type Command, Option } from 'commander';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { KINDS, type Kind, kindOf } from '../../../protocol/core/ids.ts';
import { fromText, toText } from '../../../protocol/core/text.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { decodeToken } from '../../../protocol/enrolment/token.ts';
import type { Device, DeviceOptions } from '../../device/device.ts';
import { Obu } from '../../device/obu.ts';
import { Rsu } from '../../device/rsu.ts';
import { readIdentity, storedKind } from '../../device/uplink/identity/identity.ts';
import { baseUrl } from '../../device/uplink/options.ts';
import { pkcs11Anchor } from '../../node/pkcs11/anchor.ts';
import { rtaUrl } from '../core/connection.ts';
import { hint, print } from '../core/output.ts';
import { command } from '../core/program.ts';
import { EXAMPLE_URI } from './anchor.ts';
import {
  deviceOptions,
  type FolderOptions,
  openEither,
  readSecretFile,
  using,
  withFolderOptions,
  withPseudonymOptions,
} from './folder.ts';

interface EnrolFlags extends FolderOptions {
  readonly token?: string;
  readonly key?: string;
  readonly kind?: Kind;
  readonly authority?: string;
  readonly anchor?: string;
}

/** A P-256 private key from a file with PEM, JWK or 64 hex digits. */
function readPrivateKey(file: string): Uint8Array {
  const text = readSecretFile(file, '--key').trim();
  if (/^[0-9a-f]{64}$/i.test(text)) return hexToBytes(text);
  const jwk = attempt(() => {
    const key = text.startsWith('{') ? { key: JSON.parse(text) as JsonWebKey, format: 'jwk' as const } : text;
    return createPrivateKey(key).export({ format: 'jwk' });
  });
  if (jwk?.crv === 'P-256' && jwk.d) return fromText(jwk.d, 'private key');
  throw new SakmpError(
    'invalid-key',
    `${file} holds no P-256 private key. Give unencrypted PEM, a JWK or 64 hex digits.`,
  );
}

/** An RSU's folder keeps its registered position, so that `sakmp rsu` has it while the RTA is away. */
function placing(kind: Kind): Pick<DeviceOptions, 'position'> {
  return kind === 'rsu' ? { position: 'registered' } : {};
}

function printState(device: Device, done: string, more: object = {}): void {
  const held = KINDS.flatMap((kind) => {
    const status = device.directory(kind);
    return status ? [{ kind, ...status }] : [];
  });
  const directories = held.map(({ kind, version, keyEpoch, time, head }) => [
    `${kind}s`,
    { version, keyEpoch, time: new Date(time).toISOString(), head: toText(head) },
  ]);
  const bulletins = KINDS.map((kind) => {
    const { completeUntil, listed } = device.bulletin(kind);
    return { kind, listed, completeUntil: completeUntil === undefined ? null : new Date(completeUntil).toISOString() };
  });
  const passesUntil =
    device instanceof Obu && device.passesUntil ? new Date(device.passesUntil).toISOString() : undefined;
  const renewalDue =
    device.renewalDue === undefined ? undefined : new Date(Math.max(device.renewalDue, Date.now())).toISOString();
  print(
    {
      id: device.id,
      kind: kindOf(device.id),
      authority: device.authority,
      ...Object.fromEntries(directories),
      bulletins: Object.fromEntries(bulletins.map(({ kind, ...status }) => [`${kind}s`, status])),
      position: device.registeredPosition,
      renewalDue,
      passesUntil,
      ...more,
    },
    `${device.id} ${done}.`,
    ...held.map(
      ({ kind, version }) => `It holds version ${version} of the ${kind === 'rsu' ? 'RSU' : kind} directory.`,
    ),
    ...bulletins.map(({ kind, listed, completeUntil }) => {
      const state = completeUntil ? `is complete until ${completeUntil}` : 'is not complete';
      return `Its bulletin of ${kind === 'rsu' ? 'RSU' : kind}s that have lost a key lists ${listed}, and ${state}.`;
    }),
    ...(passesUntil ? [`Its passes last until ${passesUntil}.`] : []),
    ...(renewalDue ? [`Its anchor is due to renew its key at ${renewalDue}.`] : []),
  );
}

/** `sakmp enrol`. */
export function addEnrol(program: Command): void {
  const enrol = command(
    program,
    'enrol',
    'make a device in a folder, register it and sync it; safe to run again',
    'sakmp enrol --token "$(sakmp token create --kind vehicle)" --dir ./car',
    'sakmp enrol --key factory.pem --kind vehicle --authority HEX --dir ./car',
    `sakmp enrol --token TOKEN --anchor '${EXAMPLE_URI}' --dir ./car`,
    'sakmp enrol --anchor URI --kind vehicle --authority HEX --dir ./car',
  )
    .alias('enroll')
    .addOption(new Option('--token <token>', 'a one-time enrolment token').conflicts(['key', 'kind', 'authority']))
    .option('--key <file>', 'instead of a token: the private key of a device whose public key was imported')
    .option(
      '--anchor <uri>',
      'the anchor, a key in a PKCS#11 token. With --token, the key is made if it is missing. Without, the device gets the ID that the RTA has for this anchor',
    )
    .addOption(new Option('--kind <kind>', 'without --token: the kind of device').choices(KINDS))
    .option('--authority <hex>', 'without --token: the authority to trust, as "sakmp status" prints it');
  withPseudonymOptions(withFolderOptions(enrol)).action(async (flags: EnrolFlags) => {
    const { token, key, kind, authority } = flags;
    const admission =
      token !== undefined
        ? { token, kind: decodeToken(token).kind }
        : (key || flags.anchor) && kind && authority
          ? { authority, kind, privateKey: key ? readPrivateKey(key) : undefined }
          : enrol.error('give --token, or all of --key, --kind and --authority, where --anchor may stand for --key');
    const options = deviceOptions(flags);
    const url = options.url ?? (await readIdentity(options.storage))?.url ?? rtaUrl();
    const anchor =
      flags.anchor === undefined ? undefined : await pkcs11Anchor(flags.anchor, { create: token !== undefined });
    const device = await (admission.kind === 'rsu' ? Rsu : Obu).enrol({
      ...options,
      ...admission,
      anchor,
      url,
      ...placing(admission.kind),
    });
    await device.close();
    printState(device, `is enrolled in ${flags.dir}`);
  });
}

/** `sakmp sync`. */
export function addSync(program: Command): void {
  const sync = command(
    program,
    'sync',
    "bring a device's directories up to date, and renew its key if that is due",
    'sakmp sync --dir ./car',
    'sakmp sync --dir ./car --url https://new.example --save',
  ).option('--save', 'once the sync is verified, keep the address of --url for every later command');
  withPseudonymOptions(withFolderOptions(sync)).action(async (flags: FolderOptions & { save?: boolean }) => {
    const moved = flags.save ? baseUrl(flags.url ?? sync.error('--save needs --url, the address to keep')) : undefined;
    const options = deviceOptions(flags);
    await using(await openEither({ ...options, ...placing(await storedKind(options.storage)) }), async (device) => {
      const warnings: { code: string; message: string }[] = [];
      let renewed = false;
      device.on('key-renewed', () => (renewed = true));
      device.on('warning', ({ error: { code, message } }) => warnings.push({ code, message }));
      await device.sync().catch((error: unknown) => {
        const theft = warnings.find(({ code }) => code === 'renewed-elsewhere');
        throw theft ? new SakmpError('renewed-elsewhere', theft.message) : error;
      });
      if (moved) await device.moveTo(moved);
      hint(...warnings.map(({ message }) => `Warning: ${message}`));
      printState(
        device,
        `is up to date${renewed ? ', and has a new key' : ''}${moved ? `, and uses ${moved} from now on` : ''}`,
        { url: moved, ...(device.renewalDue !== undefined && { renewed, warnings }) },
      );
    });
  });
}
