import { equalBytes } from '@noble/curves/utils.js';
import { EMPTY, Reader, Writer } from '../../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import type { DeviceId } from '../../../../protocol/core/ids.ts';
import { kindOf } from '../../../../protocol/core/ids.ts';
import { randomScalar } from '../../../../protocol/crypto/curve.ts';
import { lockSecret, unlockSecret } from '../../../../protocol/crypto/passphrase.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { hasCurrentSigner, signerOf } from '../../../../protocol/directory/head.ts';
import { PERIOD } from '../../../../protocol/pass/limits.ts';
import { lastPeriod, periodOf } from '../../../../protocol/pass/names.ts';
import type { Pass } from '../../../../protocol/pass/pass.ts';
import { decodeIssue, readPass, verifyPass } from '../../../../protocol/pass/pass.ts';
import { Emitter } from '../../platform/emitter.ts';
import type { Bulletins } from '../bulletins/bulletins.ts';
import type { Mirror } from '../directory/mirror.ts';
import type { Settings } from '../options.ts';
import type { Rta } from '../rta/rta.ts';
import { readRecord, writeRecord } from '../storage/records.ts';

const RECORD = 'passes';
const SCALAR_BYTES = 32;

/** A pass with its private key. */
export interface HeldPass {
  readonly pass: Pass;
  readonly scalar: Uint8Array;
  /** Of the vehicle directory, when it was issued. */
  readonly version: number;
}

/** Whose passes they are, and what can void them. */
export interface Owner {
  readonly id: DeviceId;
  readonly mirror: Mirror;
  readonly bulletins: Bulletins;
}

/** A vehicle's passes, in memory and on its disk. */
export class Wallet {
  /** `change` is raised when passes have come or gone. */
  readonly events = new Emitter<{ change: undefined }>();
  readonly #owner: Owner;
  #settings: Settings;
  #held = new Map<number, HeldPass>();

  private constructor(owner: Owner, settings: Settings) {
    this.#owner = owner;
    this.#settings = settings;
  }

  /** A storage that has held passes goes on with them unless told not to, so that a forgotten option shows no ID. */
  static async open(owner: Owner, settings: Settings): Promise<Wallet | undefined> {
    const { pseudonyms, storage } = settings;
    const isStored = kindOf(owner.id) === 'vehicle' && (await storage.list()).includes(RECORD);
    if (isStored && pseudonyms === false) await storage.remove(RECORD);
    if (!(pseudonyms ?? isStored)) return undefined;
    const wallet = new Wallet(owner, settings);
    await wallet.#load();
    return wallet;
  }

  /** Takes up the stored passes. Those that are damaged, or under another passphrase, are fetched again by a sync. */
  async #load(): Promise<void> {
    const { storage, passphrase, crypto } = this.#settings;
    try {
      const outer = new Reader((await readRecord(storage, RECORD)) ?? Uint8Array.of(0), RECORD);
      const plain = outer.flag() ? await unlockSecret(outer, passphrase ?? '', crypto) : outer.rest();
      for (const reader = new Reader(plain ?? EMPTY, RECORD); reader.remaining > 0; ) {
        const held = { version: reader.u48(), scalar: reader.bytes(SCALAR_BYTES), pass: readPass(reader) };
        this.#held.set(held.pass.period, held);
      }
    } catch (error) {
      if (!(error instanceof SakmpError) || error.code === 'storage-failed') throw error;
    }
  }

  /** The pass for a period, unless it has been voided. */
  at(period: number): HeldPass | undefined {
    const { id, mirror, bulletins } = this.#owner;
    const [held, certificate] = [this.#held.get(period), mirror.trust?.certificate];
    if (!held || !certificate || bulletins.voiding(id, held.version)) return undefined;
    const now = Math.max(this.#settings.clock.now(), held.pass.time);
    return attempt(() => signerOf(held.pass, certificate, now)) && held;
  }

  /** When the passes run out. */
  get expires(): number {
    const now = this.#settings.clock.now();
    let period = periodOf(now);
    while (this.at(period)) period++;
    return Math.max(now, period * PERIOD);
  }

  /** Fetches the passes that are missing up to a day after `headTime`, and those of an online key that is on its way out. */
  async refill(rta: Rta, headTime: number): Promise<void> {
    const { crypto, random, clock } = this.#settings;
    const certificate = this.#owner.mirror.trust?.certificate;
    if (!certificate) return;
    const isGood = (held: HeldPass | undefined): boolean => !!held && hasCurrentSigner(held.pass, certificate);
    const current = periodOf(Math.max(clock.now(), headTime));
    let first = current;
    while (isGood(this.at(first))) first++;
    const scalars = Array.from({ length: lastPeriod(headTime) - first + 1 }, () => randomScalar(random));
    if (scalars.length === 0) return;
    const keys = scalars.map((scalar) => crypto.secret(scalar).publicKey);
    const { version, passes } = decodeIssue(await rta.passes(first, keys));
    const fresh = passes.map((pass): HeldPass => {
      const [scalar, key] = [scalars[pass.period - first], keys[pass.period - first]];
      verifyPass(pass, { certificate, crypto, now: clock.now() });
      if (scalar && key && equalBytes(key, pass.key)) return { pass, scalar, version };
      throw new SakmpError('bad-response', 'The RTA sent a pass that this vehicle did not ask for. Sync again.');
    });
    const kept = [...this.#held.values()].filter(({ pass }) => pass.period >= current && this.at(pass.period));
    await this.#replace([...kept, ...fresh]);
  }

  setPassphrase(passphrase: string | undefined): Promise<void> {
    this.#settings = { ...this.#settings, passphrase };
    return this.#replace([...this.#held.values()]);
  }

  /** Drops every pass, whose tags a bulletin is about to make public. */
  clear(): Promise<void> {
    return this.#replace([]);
  }

  async #replace(all: readonly HeldPass[]): Promise<void> {
    const { storage, passphrase, crypto, random } = this.#settings;
    this.#held = new Map(all.map((held) => [held.pass.period, held]));
    this.events.emit('change', undefined);
    const write = (writer: Writer, { version, scalar, pass }: HeldPass): Writer =>
      writer.u48(version).bytes(scalar).bytes(pass.bytes);
    const [outer, plain] = [
      new Writer().flag(passphrase !== undefined),
      [...this.#held.values()].reduce(write, new Writer()).finish(),
    ];
    const record =
      passphrase === undefined
        ? outer.bytes(plain).finish()
        : await lockSecret(outer, plain, passphrase, crypto, random);
    await writeRecord(storage, RECORD, record);
  }
}
