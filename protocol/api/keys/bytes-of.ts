import { hexToBytes } from '@noble/hashes/utils.js';
import { attempt } from '../../crypto/provider.ts';

/** The bytes that `text` spells in hex or in either base64, however it is spaced, wrapped or padded. */
export function bytesOf(text: string): Uint8Array | undefined {
  const tight = text.replace(/[\s\p{Cf}]|\\[nr]/gu, '');
  const hex = tight.replace(/^(?:0x|\\x)/i, '').replace(/[:-]/g, '');
  // A key's base64 never passes for hex: the chance that it has hex digits alone is under 2⁻⁶⁰.
  if (/^[0-9a-f]*$/i.test(hex)) return attempt(() => hexToBytes(hex));
  const binary = attempt(() => atob(tight.replaceAll('-', '+').replaceAll('_', '/')));
  if (binary === undefined) return undefined;
  const bytes = new Uint8Array(binary.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = binary.charCodeAt(index);
  return bytes;
}
