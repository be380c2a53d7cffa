import { bytesToHex } from '@noble/hashes/utils.js';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { deviceId, type Kind } from '../../../protocol/core/ids.ts';
import type { Head } from '../../../protocol/directory/head.ts';
import { Uplink } from '../../device/uplink/uplink.ts';
import { deviceOptions } from '../device/folder.ts';

/** An RSU's verified copy of both directories: evidence of what the RTA has published. */
export interface Witness {
  head(kind: Kind): Head;
  /** In hex, or null for an empty slot. */
  key(kind: Kind, slot: number): string | null;
}

/** Runs `work` on the RSU in `folder`, without the network. */
export async function withWitness(folder: string, work: (witness: Witness) => Promise<void>): Promise<void> {
  const uplink = await Uplink.open('rsu', deviceOptions({ dir: folder }), () => undefined);
  const head = (kind: Kind): Head => {
    const held = uplink.mirror.head(kind);
    if (held) return held;
    throw new SakmpError('storage-damaged', `${folder} holds no sound ${kind} directory. Use another RSU's folder.`);
  };
  const key = (kind: Kind, slot: number): string | null => {
    const held = uplink.mirror.peek(deviceId(kind, slot));
    return held ? bytesToHex(held) : null;
  };
  try {
    await work({ head, key });
  } finally {
    await uplink.close();
  }
}
