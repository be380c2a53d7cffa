import { bytesToHex } from '@noble/hashes/utils.js';
import { type DeviceId, deviceId, type Kind } from '../../../protocol/core/ids.ts';
import { type Change, emptyChain, encodeChange, extendChain } from '../../../protocol/directory/change.ts';
import type { DirectoryState } from '../../../protocol/directory/head.ts';
import { occasionOf } from '../../../protocol/directory/occasion.ts';
import { treeRoot } from '../../../protocol/directory/tree.ts';
import { paceFor } from '../../device/uplink/directory/pace.ts';
import { Block } from '../../device/uplink/directory/tree/block.ts';
import { PackedTree } from '../../device/uplink/directory/tree/packed-tree.ts';

/** What a directory's log comes to at one version. */
export type Replayed = Omit<DirectoryState, 'time'>;

/** Every key of both directories, with the first ID that had it. It is split up because a Map holds only 2²⁴. */
export class KeyRegister {
  readonly #owners = Array.from({ length: 256 }, () => new Map<string, DeviceId>());

  /** Notes a key, given as one character a byte, and gives the ID that had it before, if one did. */
  add(name: string, id: DeviceId): DeviceId | undefined {
    const owners = this.#owners[name.charCodeAt(1)] as Map<string, DeviceId>;
    const earlier = owners.get(name);
    if (!earlier) owners.set(name, id);
    return earlier;
  }
}

/** One directory, rebuilt from its changes alone. */
export class Replay {
  version = 0;
  readonly #authority: Uint8Array;
  readonly #kind: Kind;
  readonly #keys: KeyRegister;
  /** Each slot's key, which only a suspension leaves here as it empties the slot. */
  readonly #latest: (string | undefined)[] = [];
  readonly #suspended = new Set<number>();
  #chain: Uint8Array;
  #tree = new PackedTree([Block.EMPTY]);
  /** Hashing waits until a root is asked for, so a bucket is hashed once for many changes. */
  #unhashed: Change[] = [];

  constructor(authority: Uint8Array, kind: Kind, keys: KeyRegister) {
    this.#authority = authority;
    this.#kind = kind;
    this.#keys = keys;
    this.#chain = emptyChain(authority, kind);
  }

  /** Takes the next change. Gives a sentence for each key in it that the log has had before, unless it ends a hold. */
  add(change: Change): string[] {
    this.version++;
    this.#chain = extendChain(this.#authority, this.#chain, encodeChange(change));
    this.#unhashed.push(change);
    const occasion = occasionOf(change.salt);
    return change.entries.flatMap(({ slot, key }) => {
      const id = deviceId(this.#kind, slot);
      if (occasion === 'suspension' && !key) {
        this.#suspended.add(slot);
        return [];
      }
      const name = key && String.fromCharCode(...key);
      const isResumed = this.#suspended.delete(slot) && occasion === 'resumption' && this.#latest[slot] === name;
      this.#latest[slot] = name;
      const earlier = name && !isResumed && this.#keys.add(name, id);
      return key && earlier ? [`gives ${id} the key ${bytesToHex(key)}, which ${earlier} had before`] : [];
    });
  }

  /** The size, root and chain hash after the changes so far. */
  async state(): Promise<Replayed> {
    const tree = await this.#tree.apply(this.#unhashed.splice(0), paceFor(this.#tree.size));
    this.#tree = tree;
    return { kind: this.#kind, version: this.version, size: tree.size, root: treeRoot(tree), chain: this.#chain };
  }
}
