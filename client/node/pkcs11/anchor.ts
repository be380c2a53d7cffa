import { fork } from 'node:child_process';
import { readFile, stat } from 'node:fs/promises';
import { extname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { p256 } from '@noble/curves/nist.js';
import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { SECOND } from '../../../protocol/core/limits.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { sha256 } from '../../../protocol/crypto/sha256.ts';
import type { Anchor } from '../../device/platform/anchor.ts';
import { MODULE_TIMEOUT } from './limits.ts';
import type { ModuleRequest, ModuleResponse, Task } from './messages.ts';
import { CREDENTIAL, formatUri, type Pkcs11Uri, parseUri } from './uri.ts';

/** How to open a key in a PKCS#11 token. */
export interface Pkcs11Options {
  /** Whether to make the key if the token lacks it. The default is true. */
  readonly create?: boolean | undefined;
  /** Milliseconds after which a module is given up, with `anchor-slow`. The default is 20,000. */
  readonly timeout?: number | undefined;
}

/**
 * An anchor in a PKCS#11 token. Get it from {@link pkcs11Anchor}, and give it to a device, which calls `sign` for each
 * new key. There is nothing to close: every call loads the module and logs in anew, in a process of its own.
 *
 * `sign` throws:
 * - `pkcs11-missing` without the package pkcs11js;
 * - `token-missing` if the module, the token or the key is not there;
 * - `invalid-argument` if the URI fits several tokens or keys, or lacks the PIN's source;
 * - `wrong-pin`, also when one more wrong PIN would lock the token;
 * - `anchor-slow` after the timeout, and `anchor-failed` for any other fault.
 */
export type Pkcs11Anchor = Anchor & { readonly uri: string };

function pinFile({ 'pin-source': source }: Pkcs11Uri): string | undefined {
  if (!source?.startsWith(CREDENTIAL)) return source;
  const folder = process.env.CREDENTIALS_DIRECTORY;
  if (folder) return join(folder, source.slice(CREDENTIAL.length));
  throw new SakmpError(
    'anchor-failed',
    'The PIN is a systemd credential, and this process has none. Start it with systemd-run.',
  );
}

async function readPin(uri: Pkcs11Uri): Promise<string | undefined> {
  const file = pinFile(uri);
  if (file === undefined) return undefined;
  // The path is left out, since it may be the PIN itself, typed in the wrong place.
  const refuse = (fault: string): never => {
    throw new SakmpError(
      'anchor-failed',
      `The file of "pin-source" ${fault}. Give the path of a file that holds the PIN.`,
    );
  };
  const text = await readFile(file, 'utf8').catch(({ code }: NodeJS.ErrnoException) =>
    refuse(`cannot be read (${code})`),
  );
  return text.replace(/^\uFEFF|\r?\n$/g, '') || refuse('is empty');
}

/** Runs a task in a process of its own, so that no module can stall the device or take it down. */
async function run(uri: Pkcs11Uri, task: Task, timeout = MODULE_TIMEOUT, signal?: AbortSignal): Promise<Uint8Array> {
  const request: ModuleRequest = { ...task, uri, pin: await readPin(uri) };
  const script = fileURLToPath(new URL(`module-process${extname(import.meta.url)}`, import.meta.url));
  const response = await new Promise<ModuleResponse>((resolve) => {
    const child = fork(script, {
      execArgv: [],
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
      killSignal: 'SIGKILL',
      signal,
    });
    const end = (result: ModuleResponse): void => {
      clearTimeout(timer);
      child.kill('SIGKILL');
      resolve(result);
    };
    const failure = (code: 'anchor-slow' | 'anchor-failed', what: string): void =>
      end({ code, message: `${uri['module-path']} ${what}. Check the hardware.` });
    const timer = setTimeout(() => failure('anchor-slow', `did not answer within ${timeout / SECOND} s`), timeout);
    child.once('message', end);
    child.on('error', ({ message }) => failure('anchor-failed', `could not be run (${message})`));
    child.once('close', (code, cause) => failure('anchor-failed', `ended its process (${cause ?? code})`));
    child.send(request);
  });
  if ('code' in response) throw new SakmpError(response.code, response.message);
  return hexToBytes(response.hex);
}

/** The key at a URI whose public half is known. The token is not touched until it signs. */
export function anchorAt(text: string, publicKey: Uint8Array, timeout?: number): Pkcs11Anchor {
  const uri = parseUri(text);
  return {
    publicKey,
    uri: formatUri(uri),
    sign: (message, signal) => run(uri, { verb: 'sign', digest: bytesToHex(sha256(message)) }, timeout, signal),
    async pinStamp() {
      // Nothing is derived from the PIN itself, which is short enough to be guessed from a hash.
      const found = await stat(attempt(() => pinFile(uri)) ?? '').catch(() => undefined);
      return `${found?.ino} ${found?.mtimeMs}`;
    },
  };
}

async function open(text: string, task: Task, timeout?: number): Promise<Pkcs11Anchor> {
  const point = await run(parseUri(text), task, timeout);
  const publicKey = attempt(() => p256.Point.fromBytes(point).toBytes(true));
  if (publicKey) return anchorAt(text, publicKey, timeout);
  throw new SakmpError('anchor-failed', 'The token gave a public key that is not on P-256. Check the module.');
}

/**
 * The anchor at an RFC 7512 URI with `module-path` and `pin-source`. It needs the package pkcs11js. Throws what the
 * anchor's `sign` does, `invalid-argument` for a malformed URI, and `wrong-curve` for a key that is not on P-256.
 */
export function pkcs11Anchor(uri: string, { create = true, timeout }: Pkcs11Options = {}): Promise<Pkcs11Anchor> {
  return open(uri, { verb: create ? 'find-or-make' : 'find' }, timeout);
}

/** Writes a private key into a token for good, unless the URI names a key already. Gives the key that is there. */
export function importIntoToken(uri: string, scalar: Uint8Array): Promise<Pkcs11Anchor> {
  const point = bytesToHex(p256.getPublicKey(scalar, false));
  return open(uri, { verb: 'find-or-import', scalar: bytesToHex(scalar), point });
}
