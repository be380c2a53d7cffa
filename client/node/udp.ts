import { createSocket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { isIP, isIPv6 } from 'node:net';
import { networkInterfaces } from 'node:os';
import { SakmpError } from '../../protocol/core/errors.ts';
import { SECOND } from '../../protocol/core/limits.ts';
import type { Address, Transport } from '../device/radio/api/transport.ts';

/** Room for a burst of some thousand frames while the event loop is busy. The system may grant less. */
const RECEIVE_BUFFER_BYTES = 4 * 2 ** 20;

/**
 * A transport on one UDP socket, which is bound by the time that {@link udpTransport} gives it. The device calls
 * `listen` once, then `send` and `broadcast`, and last `close`, which lets the frames under way out first.
 *
 * `send` and `broadcast` throw `invalid-argument` for an address that is malformed, has port 0 or is of a family that
 * the socket lacks. A failed look-up or send throws Node's own error, which a device counts as a lost frame.
 */
export interface UdpTransport extends Transport {
  /** Where it listens, with the port that the system chose if 0 was asked for. */
  readonly address: Address;
}

/** Options of {@link udpTransport}. */
export interface UdpOptions {
  /** Where broadcasts go, such as `192.168.1.255:4700`. Without any, the transport cannot broadcast. */
  readonly broadcast?: readonly Address[];
}

/** Splits `HOST:PORT` or `[IPv6]:PORT`. */
export function parseAddress(address: Address): { host: string; port: number } {
  const [, bracketed, plain, digits] = /^(?:\[([^\]]+)\]|([^:\s]+)):(\d{1,5})$/.exec(address) ?? [];
  const host = bracketed ?? plain;
  if (host === undefined || Number(digits) > 65_535 || (bracketed !== undefined && !isIPv6(bracketed))) {
    throw new SakmpError(
      'invalid-argument',
      `${JSON.stringify(address)} is not an address. Write HOST:PORT, such as 127.0.0.1:4700 or [::1]:4700.`,
    );
  }
  return { host, port: Number(digits) };
}

/** The inverse of {@link parseAddress}. An IPv4 address is written as one, whichever socket it came through. */
export function formatAddress({ address, port }: { address: string; port: number }): Address {
  const host = address.replace(/^::ffff:(?=\d+\.)/, '');
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** The address of a host, of the family `first` if it has one. */
export async function resolveHost(host: string, first: 4 | 6): Promise<string> {
  return isIP(host) ? host : (await lookup(host, first).catch(() => lookup(host))).address;
}

let interfaces = { addresses: [] as string[], time: -Infinity };

/** This machine's, as of the last second. */
function localAddresses(): string[] {
  if (performance.now() - interfaces.time > SECOND) {
    const addresses = Object.values(networkInterfaces()).flatMap((all = []) => all.map(({ address }) => address));
    interfaces = { addresses, time: performance.now() };
  }
  return interfaces.addresses;
}

/**
 * Opens a UDP socket, by default on any free IPv4 port, which suits a vehicle that only calls. `[::]` has both
 * families. Throws `invalid-argument` for a malformed address, and `transport-failed` if it cannot listen.
 */
export async function udpTransport(
  listen: Address = '0.0.0.0:0',
  { broadcast = [] }: UdpOptions = {},
): Promise<UdpTransport> {
  const { host, port } = parseAddress(listen);
  for (const address of broadcast) parseAddress(address);
  const family = isIPv6(host) ? 6 : 4;
  const isDual = family === 6 && /^[0:]+$/.test(host);
  const socket = createSocket({
    type: `udp${family}`,
    // Addresses are resolved below, so that a frame to a literal one leaves at once instead of a tick later.
    lookup: (name, _, callback) => callback(null, name, family),
  });
  try {
    const listening = once(socket, 'listening');
    socket.bind(port, isIP(host) ? host : (await lookup(host, family)).address);
    await listening;
  } catch (cause) {
    socket.close();
    const { code } = cause as NodeJS.ErrnoException;
    const remedy =
      code === 'EADDRINUSE' ? 'the port is in use. Choose another' : `${code}. Use an address of this machine`;
    throw new SakmpError('transport-failed', `Cannot listen on ${listen}: ${remedy}.`, { cause });
  }
  try {
    socket.setRecvBufferSize(RECEIVE_BUFFER_BYTES);
  } catch {
    // Some systems refuse a large buffer instead of granting less; their default still works.
  }
  socket.setBroadcast(broadcast.length > 0);
  // An ICMP error for an earlier datagram is a lost frame, which the protocol already copes with.
  socket.on('error', () => {});

  const sending = new Set<Promise<void>>();
  const transmit = async (frame: Uint8Array, to: Address): Promise<void> => {
    const target = parseAddress(to);
    if (target.port === 0 || (!isDual && (isIP(target.host) || family) !== family)) {
      throw new SakmpError('invalid-argument', `${to} cannot be reached from the IPv${family} socket ${listen}.`);
    }
    let ip = target.host;
    if (!isIP(ip)) ip = isDual ? await resolveHost(ip, family) : (await lookup(ip, family)).address;
    if (isDual && !isIPv6(ip)) ip = `::ffff:${ip}`;
    await new Promise<void>((resolve, reject) =>
      socket.send(frame, target.port, ip, (error) => (error ? reject(error) : resolve())),
    );
  };
  const send = (frame: Uint8Array, to: Address): Promise<void> => {
    const sent = transmit(frame, to).finally(() => sending.delete(sent));
    sending.add(sent);
    return sent;
  };
  const own = socket.address();
  // A socket hears its own broadcasts, and a device that took them for another's would answer itself.
  const isEcho = (from: { address: string; port: number }): boolean =>
    from.port === own.port &&
    (from.address === own.address ||
      (/^(0\.0\.0\.0|::)$/.test(own.address) && localAddresses().includes(from.address.replace(/^::ffff:|%.*/g, ''))));
  let closed: Promise<void> | undefined;
  return {
    address: formatAddress(socket.address()),
    listen: (receive) =>
      void socket.on('message', (frame, from) => isEcho(from) || receive(frame, formatAddress(from))),
    send,
    ...(broadcast.length > 0 && {
      broadcast: async (frame) => void (await Promise.all(broadcast.map((to) => send(frame, to)))),
    }),
    close() {
      // A device's last frames tell its peers that it is going, so they are let out first.
      closed ??= Promise.allSettled(sending).then(() => new Promise((resolve) => socket.close(resolve)));
      return closed;
    },
  };
}
