import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { MAX_URI_LENGTH } from './limits.ts';

const PATH_NAMES = [
  ...['token', 'manufacturer', 'model', 'serial', 'slot-id', 'slot-description', 'slot-manufacturer'],
  ...['library-manufacturer', 'library-description', 'library-version', 'object', 'id', 'type'],
];
const QUERY_NAMES = ['module-path', 'pin-source'];

/** How `pin-source` names one of the running service's systemd credentials. */
export const CREDENTIAL = 'credential:';

/** An RFC 7512 URI's attributes, decoded. `id` is in hex, and both paths are absolute. */
export type Pkcs11Uri = Readonly<Record<string, string | undefined>> & { readonly 'module-path': string };

// No error repeats a value: the URI may hold a PIN.
function refuse(fault: string): never {
  const example = 'pkcs11:token=NAME;object=LABEL?module-path=/path/module.so&pin-source=/path/pin';
  throw new SakmpError('invalid-argument', `This PKCS#11 URI ${fault}. It should look like ${example}`);
}

function attributes(text: string, separator: string, names: readonly string[]): Record<string, string> {
  const found: Record<string, string> = {};
  for (const part of text.split(separator).filter(Boolean)) {
    const [, name = '', value = ''] =
      /^([a-z-]{1,24})=(.*)$/s.exec(part) ?? refuse('has a part that is not name=value');
    if (name === 'pin-value') refuse('holds the PIN, which must not be stored or shown. Put it in a file');
    if (!names.includes(name)) refuse(`has "${name}", which is unknown or is on the wrong side of the "?"`);
    if (name in found) refuse(`has "${name}" twice`);
    if (/%(?![0-9a-f]{2})/i.test(value)) refuse(`has a stray % in "${name}"`);
    const pieces = value.split(/%(..)/).map((piece, at) => Buffer.from(piece, at % 2 ? 'hex' : 'utf8'));
    found[name] = Buffer.concat(pieces).toString(name === 'id' ? 'hex' : 'utf8');
  }
  return found;
}

function pinSource(source: string): string {
  if (source.startsWith(CREDENTIAL)) return source;
  if (source.startsWith('file://'))
    return attempt(() => fileURLToPath(source)) ?? refuse('has a "pin-source" on another host');
  const path = source.replace(/^file:/, '');
  if (/^(\||[a-z][a-z+.-]+:|$)/.test(path)) refuse('has a "pin-source" that is neither a file nor credential:NAME');
  return resolve(path);
}

/** Reads a URI that names a private key, the module to reach it by, and where the PIN is. */
export function parseUri(text: string): Pkcs11Uri {
  if (text.length > MAX_URI_LENGTH) refuse(`has more than ${MAX_URI_LENGTH} characters`);
  const [, path = '', query = ''] =
    /^pkcs11:([^?]*)\??(.*)$/is.exec(text.trim()) ?? refuse('does not start with "pkcs11:"');
  const { type = 'private', ...place } = attributes(path, ';', PATH_NAMES);
  const { 'module-path': module, 'pin-source': source } = attributes(query, '&', QUERY_NAMES);
  if (type !== 'private' && type !== 'public') refuse('names something other than a key');
  if (!place.object && !place.id) refuse('names no key with "object" or "id"');
  if (!module) refuse('lacks "module-path". In a shell, put it in quotes');
  return {
    ...place,
    'module-path': resolve(module),
    'pin-source': source === undefined ? undefined : pinSource(source),
  };
}

/** The inverse of {@link parseUri}. The text means the same from any working directory. */
export function formatUri(uri: Pkcs11Uri): string {
  const spell = (name: string, value: string): string => {
    if (name === 'id') return value.replace(/../g, '%$&');
    const escaped = encodeURIComponent(value);
    return QUERY_NAMES.includes(name) ? escaped.replace(/%2F|%3A/g, decodeURIComponent) : escaped;
  };
  const parts = (names: readonly string[]): string[] =>
    names.flatMap((name) => (uri[name] === undefined ? [] : `${name}=${spell(name, uri[name])}`));
  return `pkcs11:${parts(PATH_NAMES).join(';')}?${parts(QUERY_NAMES).join('&')}`;
}
