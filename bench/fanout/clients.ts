import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocket } from 'ws';
import type { FeedSocket } from '../../client/device/platform/platform.ts';
import { memoryStorage, Rsu } from '../../client/index.ts';
import { platform } from '../../client/node/platform.ts';
import { deviceId } from '../../protocol/core/ids.ts';
import { encodeAcknowledgement } from '../../protocol/revocation/feed.ts';
import { callerOf, deltaIn, keystoreOf, openBareFeed, type Place } from '../rig/bare-rsu.ts';
import { check } from '../rig/measure.ts';

// One process of the `fanout` benchmark's clients. Each RSU has its own key and socket. A whole one also has its own
// storage and directories, and verifies every head and delta. Beside each is a bare socket to the baseline Worker.

/** Which clients a round is for. */
export type Lane = 'sakmp' | 'bare';

/**
 * With `reconnecting`, every socket is cut just before. With `delivered`, a message counts when it reaches an RSU's
 * socket, and is held back there until the round is over: that is the RTA's share of the time.
 */
export type Condition = 'steady' | 'delivered' | 'hibernated' | 'reconnecting';

/** What the benchmark asks of this process. Each order is answered with a list of numbers. */
export type Order =
  | { do: 'start'; place: Place; bareUrl: string; areWhole: boolean; first: number; keys: Uint8Array[] }
  /** From now on, note when each client has the revocation of this slot. */
  | { do: 'expect'; lane: Lane; slot: number; condition: Condition }
  /** Pass on the messages that were held back. */
  | { do: 'release' }
  /** Give those times on the machine's monotonic clock, once all are there or the patience is spent. */
  | { do: 'collect'; patience: number };

const STARTING_AT_ONCE = 4;
const feeds: FeedSocket[] = [];
const bare: { url: string; socket: WebSocket }[] = [];
let held: (() => void)[] | undefined;
const unread: { client: number; message: Uint8Array; time: number }[] = [];
const live = new Set<number>();
let round = {
  lane: 'sakmp',
  condition: 'steady',
  slot: -1,
  times: new Map<number, number>(),
  complete: (): void => undefined,
};

const now = (): number => Number(process.hrtime.bigint()) / 1e6;

function arrived(lane: Lane, client: number, slot: number, time = now()): void {
  if (lane !== round.lane || slot !== round.slot || round.times.has(client)) return;
  round.times.set(client, time);
  if (round.times.size === bare.length) round.complete();
}

function connectBare(client: number, url: string): Promise<unknown> {
  const socket = new WebSocket(url, { perMessageDeflate: false });
  bare[client] = { url, socket };
  socket.on('message', (message: Buffer) => arrived('bare', client, message.readUInt32BE()));
  return new Promise((resolve) => socket.on('open', resolve).on('error', () => resolve(connectBare(client, url))));
}

/** Holds a message back. It is only looked into once each socket may have one, which keeps that work out of the time. */
function hold(client: number, message: Uint8Array, pass: () => void): void {
  held?.push(pass);
  unread.push({ client, message, time: now() });
  if (unread.length + round.times.size >= bare.length) readHeld();
}

function readHeld(): void {
  for (const { client, message, time } of unread.splice(0)) {
    for (const { slot } of deltaIn(message).changes.flatMap(({ entries }) => entries))
      arrived('sakmp', client, slot, time);
  }
}

async function startWhole(client: number, place: Place, privateKey: Uint8Array): Promise<void> {
  class Tracked extends platform.WebSocket {
    constructor(address: string, protocols: string[]) {
      super(address, protocols);
      feeds[client] = this;
      const socket = this as unknown as WebSocket;
      const emit = socket.emit.bind(socket);
      socket.emit = (name: string, ...rest: unknown[]): boolean => {
        if (!held || name !== 'message' || !rest[1]) return emit(name, ...rest);
        hold(client, new Uint8Array(rest[0] as ArrayBuffer), () => emit(name, ...rest));
        return true;
      };
    }
  }
  const rsu = await Rsu.enrol({ ...place, privateKey, storage: memoryStorage(), WebSocket: Tracked });
  rsu.on('revoked', ({ id }) => arrived('sakmp', client, Number(id.slice(2))));
  rsu.on('feed', ({ state }) => (state === 'live' ? live.add(client) : live.delete(client)));
  rsu.follow();
  while (!live.has(client)) await rsu.once('feed');
}

async function startSocket(client: number, place: Place, privateKey: Uint8Array, slot: number): Promise<void> {
  await openBareFeed(callerOf(place, deviceId('rsu', slot), keystoreOf(privateKey)), (message, socket) => {
    const acknowledge = (): void => socket.send(encodeAcknowledgement(deltaIn(message).head));
    if (held) hold(client, message, acknowledge);
    else acknowledge();
  });
  live.add(client);
}

async function start({ place, bareUrl, areWhole, first, keys }: Order & { do: 'start' }): Promise<void> {
  const waiting = keys.entries();
  const startEach = async (): Promise<void> => {
    for (const [client, privateKey] of waiting) {
      await (areWhole ? startWhole : startSocket)(client, place, privateKey, first + client);
      await connectBare(client, `${bareUrl.replace('http', 'ws')}/feed/${first + client}`);
    }
  };
  await Promise.all(Array.from({ length: STARTING_AT_ONCE }, startEach));
}

async function obey(order: Order): Promise<number[]> {
  if (order.do === 'collect') {
    if (round.times.size < bare.length) {
      await new Promise<void>((resolve) => {
        round.complete = resolve;
        setTimeout(resolve, order.patience);
      });
    }
    readHeld();
    return [...round.times.values()];
  }
  if (order.do === 'release') {
    const waiting = held ?? [];
    held = undefined;
    for (const pass of waiting) pass();
    return [];
  }
  if (order.do === 'start') {
    await start(order);
    return [];
  }
  for (let waited = 0; live.size < bare.length; waited += 50) {
    check(waited < 120_000, 'every RSU is on the feed');
    await sleep(50);
  }
  round = { ...round, ...order, times: new Map() };
  if (order.condition === 'delivered') held = [];
  if (order.condition !== 'reconnecting') return [];
  if (order.lane === 'sakmp') for (const socket of feeds) socket.terminate?.();
  else {
    for (const [client, { url, socket }] of bare.entries()) {
      socket.terminate();
      // After the answer, so that the clock has started.
      setTimeout(() => connectBare(client, url), 1);
    }
  }
  return [];
}

process.on('message', async (order: Order) => process.send?.(await obey(order)));
process.on('disconnect', () => process.exit());
