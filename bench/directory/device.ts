import { randomInt } from 'node:crypto';
import { readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { Uplink } from '../../client/device/uplink/uplink.ts';
import { type Device, type DeviceOptions, memoryStorage, Obu, Rsu } from '../../client/index.ts';
import { fileStorage } from '../../client/node/index.ts';
import { platform } from '../../client/node/platform.ts';
import { deviceId, type Kind } from '../../protocol/core/ids.ts';
import { KEY_BYTES, PIECE_SLOTS } from '../../protocol/core/limits.ts';
import { decodeHead } from '../../protocol/directory/head.ts';
import { pieceCount } from '../../protocol/directory/piece.ts';
import { decodeProof } from '../../protocol/directory/proof.ts';
import { bareRoot, HASHES } from '../rig/bare-root.ts';
import { check, pairedRatio, ratio, rounded, type Summary, summarise, timed, timedAsync } from '../rig/measure.ts';
import type { Rig } from '../rig/rig.ts';
import type { Filler } from './filler.ts';

const LOOKUPS_AT_ONCE = 100;

async function liveBytes(): Promise<number> {
  check(globalThis.gc, 'Node was started with --expose-gc');
  // Buffers are freed on another thread, some time after the collection that found them dead.
  for (let round = 0; round < 4; round++) {
    globalThis.gc();
    await sleep(20);
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

/** One device with a folder of its own, which holds the directory that a {@link Filler} fills. */
export class Holder {
  /** The longest wait of the event loop in each step, in milliseconds. */
  readonly blocks: Record<string, number> = {};
  readonly #rig: Rig;
  readonly #filler: Filler;
  readonly #privateKey: Uint8Array;
  readonly #folder: string;
  readonly #kind: Kind;
  readonly #class: typeof Rsu | typeof Obu;

  /** `privateKey` is that of an imported device of the other kind. */
  constructor(rig: Rig, filler: Filler, privateKey: Uint8Array) {
    this.#rig = rig;
    this.#filler = filler;
    this.#privateKey = privateKey;
    this.#folder = join(rig.folder, `${filler.kind}s-${filler.size}`);
    [this.#kind, this.#class] = filler.kind === 'vehicle' ? ['rsu', Rsu] : ['vehicle', Obu];
  }

  /** The first sync, from the Worker to the disk; then the same with the pieces at hand, in turns with a bare root. */
  async snapshot(
    rounds: number,
  ): Promise<{ firstSyncMs: number; verifyMs: Summary; bareRootMs: Summary; snapshotRatio: number }> {
    const { kind, keys, size } = this.#filler;
    const pieces = new Map<string, ArrayBuffer>();
    let span: { start?: number; end?: number; served: number } = { served: 0 };
    const keeping = async (url: string, init: RequestInit): Promise<Response> => {
      if (!url.includes(`/${kind}s/pieces/`)) {
        // The device asks for more only when the snapshot is verified, stored and in use.
        if (span.served === pieceCount(size)) span.end ??= performance.now();
        return fetch(url, init);
      }
      span.start ??= performance.now();
      span.served++;
      if (!pieces.has(url)) pieces.set(url, await (await fetch(url, init)).arrayBuffer());
      return new Response(pieces.get(url), { headers: { 'Content-Type': 'application/octet-stream' } });
    };
    const enrol = async (options: DeviceOptions): Promise<Uint8Array> => {
      const { url, authority } = this.#rig.rta;
      const device = await this.#class.enrol({ ...options, url, authority, privateKey: this.#privateKey });
      const held = device.directory(kind);
      await device.close();
      check(held?.size === size, 'the device holds the whole directory');
      return decodeHead(held.head).root;
    };
    const firstSyncMs = await this.#watched('firstSync', () => enrol({ storage: fileStorage(this.#folder) }));
    const root = Buffer.from(await enrol({ storage: memoryStorage(), fetch: keeping }));
    const lanes = Object.values(HASHES).map((digest) => ({ digest, times: [] as number[] }));
    const verifications: number[] = [];
    for (let round = 0; round < rounds; round++) {
      span = { served: 0 };
      await this.#watched('verify', () => enrol({ storage: memoryStorage(), fetch: keeping }));
      verifications.push((span.end ?? performance.now()) - (span.start ?? Number.NaN));
      for (const { digest, times } of lanes) {
        times.push(timed(() => check(root.equals(bareRoot(keys, size, digest)), 'the bare root is the signed one')));
        await sleep(0);
      }
    }
    const bareRootMs = lanes.map(({ times }) => summarise(times)).sort((a, b) => a.median - b.median)[0] as Summary;
    const verifyMs = summarise(verifications);
    return { firstSyncMs: rounded(firstSyncMs), verifyMs, bareRootMs, snapshotRatio: ratio(verifyMs, bareRootMs) };
  }

  /** Opening from the disk, in turns with an opening that must hash everything first. */
  async startUp(rounds: number): Promise<{ startUpMs: Summary; fullStartUpMs: Summary; startUpSpeedup: number }> {
    const [quick, full] = [[], []] as [number[], number[]];
    const start = async (opening: Promise<Device>): Promise<void> => {
      const device = await opening;
      const held = device.directory(this.#filler.kind);
      await device.close();
      check(held?.size === this.#filler.size, 'the device opened its directory');
    };
    for (let round = 0; round < rounds; round++) {
      full.push(await this.#watched('startUp', () => start(this.#openChecked())));
      quick.push(await this.#watched('startUp', () => start(this.#open())));
    }
    return { startUpMs: summarise(quick), fullStartUpMs: summarise(full), startUpSpeedup: pairedRatio(full, quick) };
  }

  /** Revokes each slot, and times its delta from its arrival until it is verified, flushed to the disk and in use. */
  async deltas(slots: readonly number[]): Promise<Summary> {
    const { kind } = this.#filler;
    let arrival = 0;
    class Stamped extends platform.WebSocket {
      constructor(url: string, protocols: string[]) {
        super(url, protocols);
        this.addEventListener('message', () => {
          arrival = performance.now();
        });
      }
    }
    const stamped = async (url: string, init: RequestInit): Promise<Response> => {
      const response = await fetch(url, init);
      arrival = performance.now();
      return response;
    };
    const device = await this.#openChecked({ WebSocket: Stamped, fetch: stamped });
    const times: number[] = [];
    try {
      if (device instanceof Rsu) {
        device.follow();
        while ((await device.once('feed')).state !== 'live');
      }
      await this.#watched('deltas', async () => {
        for (const slot of slots) {
          const id = deviceId(kind, slot);
          const applied = device.once('revoked').then((event) => times.push(performance.now() - arrival) && event.id);
          await this.#rig.operator.revoke(id, { reason: 'stolen' });
          if (device instanceof Obu) await device.sync();
          check((await applied) === id, 'the device applied the revocation');
          this.#filler.keyAt(slot).fill(0);
        }
      });
    } finally {
      await device.close();
    }
    return summarise(times);
  }

  /** A look-up and the making of a key proof, by the calls that the exchange makes; and each piece's first look-up. */
  async reads(
    samples: number,
  ): Promise<{ firstLookUpMs: Summary; lookUpUs: Summary; proofUs: Summary; proofBytes: number }> {
    const filler = this.#filler;
    const uplink = await Uplink.open(this.#kind, { storage: fileStorage(this.#folder) }, () => undefined);
    const [lookUps, proofs] = [[], []] as [number[], number[]];
    let proofBytes = 0;
    const firsts: number[] = [];
    try {
      for (let slot = 0; slot < filler.size; slot += PIECE_SLOTS) {
        firsts.push(timed(() => uplink.mirror.peek(deviceId(filler.kind, slot))));
      }
      for (let sample = 0; sample < samples; sample++) {
        const slots = Array.from({ length: LOOKUPS_AT_ONCE }, () => randomInt(filler.size)).filter(
          (slot) => filler.keyAt(slot)[0],
        );
        const ids = slots.map((slot) => deviceId(filler.kind, slot));
        const found: Uint8Array[] = [];
        lookUps.push((1000 * timed(() => ids.map((id) => found.push(uplink.mirror.keyOf(id))))) / ids.length);
        proofs.push(1000 * timed(() => found.push(uplink.mirror.proof(ids[0] as (typeof ids)[number]))));
        const proof = decodeProof(found.pop() as Uint8Array);
        proofBytes = Math.max(proofBytes, proof.bytes.length);
        const isRight = (key: Uint8Array | undefined, at: number): boolean =>
          !!key && filler.keyAt(slots[at] as number).equals(key);
        check(found.every(isRight) && isRight(proof.key, 0), 'look-ups and proofs give the registered key');
      }
    } finally {
      await uplink.close();
    }
    return { firstLookUpMs: summarise(firsts), lookUpUs: summarise(lookUps), proofUs: summarise(proofs), proofBytes };
  }

  /** For each entry, the memory that closing the device frees, and the blocks of its whole folder. */
  async footprint(): Promise<{ memoryBytesPerEntry: number; diskBytesPerEntry: number }> {
    const open = [await this.#openChecked()];
    const held = await liveBytes();
    await open.pop()?.close();
    const memory = held - (await liveBytes());
    const disk = readdirSync(this.#folder).reduce(
      (sum, name) => sum + 512 * statSync(join(this.#folder, name)).blocks,
      0,
    );
    const { size } = this.#filler;
    check(memory > 0.9 * KEY_BYTES * size, 'closing the device freed its directory');
    return { memoryBytesPerEntry: rounded(memory / size), diskBytesPerEntry: rounded(disk / size) };
  }

  /** Milliseconds to catch up by the largest deltas, as after an import. */
  async catchUp(): Promise<number> {
    const device = await this.#openChecked();
    try {
      const time = await this.#watched('catchUp', () => device.sync());
      check(device.directory(this.#filler.kind)?.size === this.#filler.size, 'the device caught up');
      return rounded(time);
    } finally {
      await device.close();
    }
  }

  #open(options: Partial<DeviceOptions> = {}): Promise<Device> {
    return this.#class.open({ storage: fileStorage(this.#folder), ...options });
  }

  /** Without the list of roots, so that all is hashed now and none of it during what is measured next. */
  #openChecked(options: Partial<DeviceOptions> = {}): Promise<Device> {
    rmSync(join(this.#folder, 'vehicles.roots'), { force: true });
    return this.#open(options);
  }

  async #watched(step: string, work: () => Promise<unknown>): Promise<number> {
    // The garbage of the baseline and the filler is not the device's.
    await liveBytes();
    const delays = monitorEventLoopDelay({ resolution: 1 });
    delays.enable();
    // The monitor sees a wait only between two of its own ticks.
    await sleep(3);
    const time = await timedAsync(work);
    await sleep(3);
    delays.disable();
    this.blocks[step] = Math.max(this.blocks[step] ?? 0, rounded(delays.max / 1e6));
    return time;
  }
}
