import { generateKeyPairSync, randomBytes, sign, verify } from 'node:crypto';
import { HEAD_BYTES } from '../../protocol/directory/head.ts';
import { KEY_BYTES, PAGE_SLOTS } from '../../protocol/limits.ts';
import { bareRoot, HASHES } from '../rig/bare-root.ts';
import { check } from '../rig/measure.ts';

const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const head = randomBytes(HEAD_BYTES);
const signature = sign('sha256', head, privateKey);
const page = Buffer.alloc(PAGE_SLOTS * KEY_BYTES, 2);
const root = bareRoot(page, PAGE_SLOTS, HASHES.noble);

/** What a revocation costs an RSU at the least: one ECDSA verification, and the Merkle root of one page. */
export function checksAlone(): void {
  check(verify('sha256', head, publicKey, signature), 'the signature verifies');
  check(root.equals(bareRoot(page, PAGE_SLOTS, HASHES.native)), 'the page has its root');
}
