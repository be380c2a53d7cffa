import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { isoTime } from '../../../protocol/api/fields.ts';
import type { Overview } from '../../../protocol/api/status.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { KEY_EXPIRY_WARNING, SECOND } from '../../../protocol/core/limits.ts';
import type { Head } from '../../../protocol/directory/head.ts';
import { decodeHead, verifyHead } from '../../../protocol/directory/head.ts';
import { FRESHNESS } from '../../../protocol/frames/limits.ts';
import { FEED_PROBE_PROTOCOL } from '../../../protocol/revocation/feed.ts';
import type { Certificate } from '../../../protocol/setup/certificate.ts';
import { openTrust } from '../../../protocol/setup/trust.ts';
import { STALL_TIMEOUT } from '../../device/uplink/limits.ts';
import type { Settings } from '../../device/uplink/options.ts';
import { Http } from '../../device/uplink/rta/http.ts';
import type { OperatorClient } from '../../operator/client.ts';
import type { Checkup, Verdict } from './checkup.ts';
import { fault, skipped, warning } from './checkup.ts';

/** What an RTA shows to anyone. */
export interface Published {
  readonly certificate: Certificate;
  readonly head: Head;
  readonly http: Http;
}

function judgeAddress(url: string): Verdict {
  const { protocol, hostname } = new URL(url);
  if (protocol === 'http:' && !/^(127\.|\[::1\]$|localhost$)/.test(hostname)) {
    return warning(`${url} is not encrypted, so tokens can be read on the way. Use https.`);
  }
  if (!hostname.endsWith('.workers.dev')) return `${url} answers as an RTA.`;
  return warning(
    'Devices keep the address that they enrol at, and workers.dev has no rate limits. Use a domain of your own.',
  );
}

function probeFeed(url: string, { WebSocket, clock }: Settings): Promise<Verdict> {
  const socket = new WebSocket(`${url.replace(/^http/, 'ws')}/v1/feed`, [FEED_PROBE_PROTOCOL]);
  const remedy =
    'Let WebSockets through every proxy and firewall rule on the way, and upgrade an RTA of release 0.1.0.';
  return new Promise((resolve) => {
    const end = (verdict: Verdict): void => {
      resolve(verdict);
      cancel();
      socket.terminate?.();
    };
    const fail = (): void => end(fault(`No WebSocket opens, so RSUs poll and learn up to a minute late. ${remedy}`));
    const cancel = clock.after(STALL_TIMEOUT, fail);
    socket.addEventListener('message', () => end('A WebSocket reaches the RTA.'));
    socket.addEventListener('error', fail);
    socket.addEventListener('close', fail);
  });
}

/** Checks an RTA as a device finds it. `pinned` is the authority that it must have. */
export async function checkFromOutside(
  checkup: Checkup,
  url: string,
  settings: Settings,
  pinned?: Uint8Array,
): Promise<Published | undefined> {
  const http = new Http(url, settings);
  const health = await http
    .json({ path: '/healthz' }, ({ authority }) => hexToBytes(authority as string))
    .catch((error: SakmpError) => error);
  const failure = health instanceof SakmpError ? health : undefined;
  const failing = (isThis: boolean, fine: Verdict): Verdict => (failure && isThis ? fault(failure.message) : fine);
  const isAway = ['rta-unreachable', 'bad-response', 'not-found'].includes(failure?.code ?? '');
  const isUnset = failure?.code === 'not-configured';
  const isUnmigrated = isUnset && failure.message.includes('migrations');
  if (!(await checkup.check('address', () => failing(isAway, judgeAddress(url))))) return undefined;
  if (!(await checkup.check('secrets', () => failing(isUnset && !isUnmigrated, 'Both are set.')))) return undefined;
  if (!(await checkup.check('migrations', () => failing(isUnmigrated, 'All are applied.')))) return undefined;
  await checkup.check('signing', () => failing(true, 'Both directories have recent heads.'));
  await checkup.check('feed', () => probeFeed(url, settings));

  let published: Published | undefined;
  let skew = { least: 0, most: 0 };
  await checkup.check('authority', async () => {
    const head = decodeHead(await http.bytes({ path: '/v1/directories/rsus/head' }));
    const asked = Date.now();
    const { certificate, time } = openTrust(
      await http.bytes({ path: '/v1/trust' }),
      pinned ?? head.authority,
      settings.crypto,
    );
    skew = { least: asked - time, most: Date.now() - time };
    verifyHead(head, 'rsu', { certificate, crypto: settings.crypto, now: head.time });
    published = { certificate, head, http };
    return bytesToHex(certificate.authority);
  });
  if (!published) return undefined;
  const { keyEpoch, expires } = published.certificate;
  await checkup.check('clock', () => {
    const off = Math.max(skew.least, -skew.most, 0);
    const how = `This machine's clock is ${(off / SECOND).toFixed(1)} s ${skew.least > 0 ? 'ahead of' : 'behind'} the RTA's.`;
    if (off < SECOND) return "Within a second of the RTA's.";
    return (off < FRESHNESS / 2 ? warning : fault)(
      `${how} Peers refuse a device that is ${FRESHNESS / SECOND} s off. Set it by NTP or GNSS.`,
    );
  });
  await checkup.check('key expiry', () => {
    const valid = `The online key of epoch ${keyEpoch} signs until ${isoTime(expires)}.`;
    return expires - Date.now() > KEY_EXPIRY_WARNING ? valid : warning(`${valid} Run "sakmp keys rotate".`);
  });
  return published;
}

/** Checks what only an operator is shown. */
export async function checkFromInside(checkup: Checkup, client: OperatorClient | undefined): Promise<void> {
  let overview: Overview | undefined;
  await checkup.check('token', async () => {
    if (!client) return skipped("Set SAKMP_TOKEN to check each part's epoch and the RSUs too.");
    const { name, role } = await client.whoami();
    overview = await client.overview();
    return `It is that of ${name}, with the role ${role}.`;
  });
  if (!overview) return;
  const { onlineKey, vehicles, rsus, hubsKeyEpoch, feed, warnings } = overview;
  await checkup.check('epochs', () => {
    const parts = { Worker: onlineKey.epoch, vehicles: vehicles.keyEpoch, RSUs: rsus.keyEpoch, hubs: hubsKeyEpoch };
    const known = Object.entries(parts).filter(([, epoch]) => epoch);
    const listed = `${known.map((part) => part.join(' ')).join(', ')}.`;
    const agree = known.every(([, epoch]) => epoch === onlineKey.epoch);
    return agree ? listed : fault(`${listed} If no deploy is under way, set the newest online key and deploy.`);
  });
  await checkup.check('RSUs', () => {
    if (!feed) return fault("The hubs do not answer. See the RTA's log.");
    const counts = `${feed.online} online, ${feed.lagging} lagging, ${feed.offline} offline.`;
    return feed.lagging + feed.offline === 0 ? counts : warning(`${counts} See which with "sakmp lag".`);
  });
  const others = warnings.filter(({ code }) => !/^(sequencer-|epoch-|key-expiring)/.test(code));
  for (const { code, message } of others) await checkup.check(code, () => warning(message));
}
