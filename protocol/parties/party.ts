import type { Writer } from '../core/bytes.ts';
import type { DeviceId } from '../core/ids.ts';
import { packId } from '../core/ids.ts';
import type { CryptoProvider, Random } from '../crypto/provider.ts';
import type { Signer } from '../crypto/schnorr.ts';

/** Who a device is and what it computes with. */
export interface Party {
  readonly id: DeviceId;
  readonly authority: Uint8Array;
  readonly keystore: Signer;
  readonly crypto: CryptoProvider;
  readonly random: Random;
}

/** An ID with the key under which it was authenticated. */
export interface Binding {
  readonly id: DeviceId;
  readonly key: Uint8Array;
}

/** Writes a binding. */
export function writeBinding(writer: Writer, { id, key }: Binding): Writer {
  return writer.u32(packId(id)).bytes(key);
}
