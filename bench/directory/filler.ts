import { randomBytes } from 'node:crypto';
import type { DatabaseSync } from 'node:sqlite';
import { p256 } from '@noble/curves/nist.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import type { Kind } from '../../protocol/core/ids.ts';
import { KEY_BYTES, MAX_CHANGE_ENTRIES, NONCE_BYTES } from '../../protocol/core/limits.ts';
import { check } from '../rig/measure.ts';
import type { Rig } from '../rig/rig.ts';
import { openDatabaseFile } from '../rig/workerd.ts';

/**
 * Fills one directory of a real RTA faster than an import can, by writing rows of the change log straight into D1's
 * file. The sequencer reads, hashes, signs and serves them like any others. Their keys are random bytes, which makes
 * no difference to a directory, since a point is checked only when it is used.
 */
export class Filler {
  readonly kind: Kind;
  /** Every slot's key. That of a revoked slot starts with 0. */
  readonly keys: Buffer;
  size = 0;
  readonly #rig: Rig;

  constructor(rig: Rig, kind: Kind, capacity: number) {
    this.#rig = rig;
    this.kind = kind;
    this.keys = Buffer.alloc(capacity * KEY_BYTES);
  }

  keyAt(slot: number): Buffer {
    return this.keys.subarray(slot * KEY_BYTES, (slot + 1) * KEY_BYTES);
  }

  /** Imports one real device through the API, which also waits for all before it to be signed. Gives its private key. */
  async register(): Promise<Uint8Array> {
    const { secretKey, publicKey } = p256.keygen();
    const { imported } = await this.#rig.operator.importRows({
      kind: this.kind,
      rows: [{ key: bytesToHex(publicKey) }],
    });
    check(imported === 1, 'the device was imported');
    this.keyAt(this.size++).set(publicKey);
    return secretKey;
  }

  /** Grows the directory to `size`, and gives the slots of `real` devices, evenly spread, that the API can revoke. */
  async grow(size: number, real: number): Promise<number[]> {
    const slots: number[] = [];
    const database = openDatabaseFile(this.#rig.rta.folder);
    try {
      for (let left = real; left > 0; left--) {
        const end = this.size + Math.floor((size - this.size) / left) - 1;
        while (this.size < end) this.#append(database, Math.min(MAX_CHANGE_ENTRIES, end - this.size));
        slots.push(this.size);
        await this.register();
      }
    } finally {
      database.close();
    }
    return slots;
  }

  #append(database: DatabaseSync, count: number): void {
    this.keys.set(randomBytes(count * KEY_BYTES), this.size * KEY_BYTES);
    const entries = Array.from({ length: count }, () => {
      const key = this.keyAt(this.size);
      key[0] = 2 + ((key[0] as number) & 1);
      return [this.size++, key.toString('hex')];
    });
    const row = [randomBytes(NONCE_BYTES).toString('hex'), Date.now(), count, JSON.stringify(entries), this.kind];
    const insert = `insert into changes (salt, time, count, entries, kind, version)
      select ?1, ?2, ?3, ?4, ?5, coalesce(max(version), 0) + 1 from changes where kind = ?5`;
    database.prepare(insert).run(...row);
    database.prepare('update directories set active = active + ? where kind = ?').run(count, this.kind);
  }
}
