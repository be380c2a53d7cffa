import { setTimeout as sleep } from 'node:timers/promises';
import { hexToBytes } from '@noble/hashes/utils.js';
import type { WebSocket } from 'ws';
import type { Keystore } from '../../client/device/platform/keystore.ts';
import { fetchNonce, submitRenewal } from '../../client/device/uplink/identity/anchor/calls.ts';
import type { Rta } from '../../client/device/uplink/rta/rta.ts';
import { memoryStorage, Obu, Rsu } from '../../client/index.ts';
import { MAX_IMPORT_ROWS } from '../../protocol/api/limits.ts';
import { deviceId } from '../../protocol/core/ids.ts';
import { MINUTE } from '../../protocol/core/limits.ts';
import { importAuthorityKey } from '../../protocol/crypto/ecdsa.ts';
import { signRenewal } from '../../protocol/enrolment/anchor.ts';
import { PERIODS_PER_DAY } from '../../protocol/pass/limits.ts';
import { periodOf } from '../../protocol/pass/names.ts';
import { decodeIssue } from '../../protocol/pass/pass.ts';
import { encodeAcknowledgement } from '../../protocol/revocation/feed.ts';
import { callerOf, deltaIn, importRsus, keystoreOf, openBareFeed } from '../rig/bare-rsu.ts';
import { Fleet } from '../rig/fleet.ts';
import { check } from '../rig/measure.ts';
import type { Stack } from '../rig/stack.ts';
import { Meter } from './meter.ts';

/** How large a stage is: imported vehicles, RSUs on its one hub, and how often an operation is repeated. */
export interface Sizes {
  readonly vehicles: number;
  readonly sockets: number;
  readonly many: number;
  readonly few: number;
}

/** Shares no factor with the number of vehicles, so that removals fall all over the tree and none is repeated. */
const STRIDE = 7919;

/** An RTA with one hub and one copy of each directory, and the devices that the operations leave for each other. */
export class Stage {
  readonly stack: Stack;
  readonly meter: Meter;
  readonly sizes: Sizes;
  /** Those that enrolled by token. */
  readonly vehicles: Obu[] = [];
  readonly #fleet: Fleet;
  readonly #sockets: WebSocket[] = [];
  readonly #held: Keystore[] = [];
  readonly #passKeys = Array.from({ length: PERIODS_PER_DAY }, () => keystoreOf().publicKey);
  readonly #keystores = new Map<string, Keystore>();
  #anchors: Uint8Array[] = [];
  #keys: Uint8Array[] = [];
  #rsu: Rsu | undefined;
  #removed = 0;
  #acknowledged = 0;

  constructor(stack: Stack, sizes: Sizes) {
    this.stack = stack;
    this.meter = new Meter(stack);
    this.sizes = sizes;
    this.#fleet = new Fleet(sizes.vehicles + sizes.many);
  }

  /** Registers the RSUs: first those with anchors, then those that connect. */
  async open(): Promise<void> {
    this.#anchors = await importRsus(this.stack.operator, this.sizes.many, true);
    this.#keys = await importRsus(this.stack.operator, this.sizes.sockets);
    for (const slot of this.#anchors.keys()) await this.renew(slot);
    const { token } = await this.stack.operator.createToken({ kind: 'rsu' });
    this.#rsu = await Rsu.enrol({ url: this.stack.url, token, storage: memoryStorage() });
  }

  /** One that verifies and stores what it is sent. */
  get rsu(): Rsu {
    return this.#rsu as Rsu;
  }

  async importVehicles(): Promise<void> {
    for (const rows of this.#fleet.chunks(0, this.sizes.vehicles, MAX_IMPORT_ROWS)) {
      const { imported } = await this.stack.operator.importRows({ kind: 'vehicle', rows });
      check(imported === rows.length, 'every vehicle is imported');
    }
  }

  /** A token with a VIN and a plate, the enrolment and the first sync. */
  async enrolVehicle(): Promise<void> {
    const { vin, plate } = this.#fleet.at(this.sizes.vehicles + this.vehicles.length);
    const { token } = await this.stack.operator.createToken({ kind: 'vehicle', vin, plate });
    const keystore = keystoreOf();
    const vehicle = await Obu.enrol({ url: this.stack.url, token, storage: memoryStorage(), keystore });
    this.#keystores.set(vehicle.id, keystore);
    this.vehicles.push(vehicle);
  }

  async fetchPasses({ id }: Obu): Promise<void> {
    const issue = await callerOf(this.stack, id, this.#keystores.get(id) as Keystore).passes(
      periodOf(Date.now()),
      this.#passKeys,
    );
    check(decodeIssue(issue).passes.length >= PERIODS_PER_DAY - 1, "a day's passes are issued");
  }

  /** Takes another imported vehicle out of service. */
  async remove(how: 'revoke' | 'retire'): Promise<void> {
    const { operator } = this.stack;
    const id = deviceId('vehicle', (this.#removed++ * STRIDE) % this.sizes.vehicles);
    const { repeated } = await (how === 'retire' ? operator.retire(id) : operator.revoke(id, { reason: 'stolen' }));
    check(!repeated, 'each removal makes a version');
  }

  /** The calls of an RSU that has no anchor. */
  caller(at: number): Rta {
    return callerOf(this.stack, deviceId('rsu', this.sizes.many + at), keystoreOf(this.#keys[at]));
  }

  /** Gets an anchored RSU its first key, or renews that on schedule. */
  async renew(slot: number): Promise<void> {
    const [id, next, held] = [deviceId('rsu', slot), keystoreOf(), this.#held.slice(slot, slot + 1)];
    const { http } = callerOf(this.stack, id, next);
    const anchor = await importAuthorityKey(this.#anchors[slot] as Uint8Array);
    const terms = { kind: 'rsu' as const, id, scheduled: held.length > 0, nonce: (await fetchNonce(http)).nonce };
    await submitRenewal(http, await signRenewal(anchor, hexToBytes(this.stack.authority), terms, next, held));
    this.#held[slot] = next;
  }

  /** Opens another feed, which acknowledges each version once. */
  async connect(): Promise<void> {
    const held = new Map<string, number>();
    const feed = await openBareFeed(this.caller(this.#sockets.length), (message, socket) => {
      const { head } = deltaIn(message);
      if (held.get(head.kind) === head.version) return;
      held.set(head.kind, head.version);
      socket.send(encodeAcknowledgement(head));
      this.#acknowledged++;
    });
    this.#sockets.push(feed);
  }

  /** Revokes a vehicle, and waits until every socket has acknowledged that. */
  async push(): Promise<void> {
    const [goal, until] = [this.#acknowledged + this.#sockets.length, Date.now() + MINUTE];
    await this.remove('revoke');
    while (this.#acknowledged < goal) {
      check(Date.now() < until, 'every socket gets the push');
      await sleep(10);
    }
  }

  /** A read that a copy answers. The break-glass token spares it a ticket. */
  async read(path: string): Promise<void> {
    const { url, adminToken } = this.stack;
    const response = await fetch(`${url}/v1/directories/${path}`, {
      headers: path.startsWith('rsus') ? {} : { Authorization: `Bearer ${adminToken}` },
    });
    check(response.ok && (await response.bytes()).length > 0, `${path} is served`);
  }

  /** Gives both directories a new head, so that none falls due while the alarms are held back. */
  async freshen(): Promise<void> {
    await importRsus(this.stack.operator, 1);
    await this.remove('retire');
    await this.rsu.sync();
  }

  async close(): Promise<void> {
    for (const socket of this.#sockets) socket.terminate();
    await Promise.allSettled([...this.vehicles, this.#rsu].map((device) => device?.close()));
  }
}
