import { SECOND } from '../../../protocol/core/limits.ts';
import { toText } from '../../../protocol/core/text.ts';
import type { Received } from '../../../protocol/frames/payload.ts';
import type { Device } from '../../device/device.ts';
import { REJECTIONS_PER_SECOND } from '../core/limits.ts';

/** Takes an event for scripts, and the same in words. */
export type EventPrinter = (event: { readonly event: string } & Record<string, unknown>, words: string) => void;

const FEED_WORDS = {
  live: 'Connected to the RTA: revocations arrive at once.',
  polling: 'Asking the RTA for changes now and then.',
  offline: 'The RTA cannot be reached. Carrying on with the directories held.',
};

/** A payload that is not UTF-8 is also given as it is, since its text has lost bytes. */
function content({ text, payload }: Received): object {
  return text.includes('\uFFFD') ? { text, payload: toText(payload) } : { text };
}

/** Tells of what happens between a device and its peers. */
export function tellOfPeers(device: Device, tell: EventPrinter): void {
  device.on('session', ({ session: { peer, address } }) => {
    tell({ event: 'session', peer, address }, `${peer} is authenticated, at ${address}.`);
  });
  device.on('message', (message) => {
    const { from, text, evidence } = message;
    tell(
      { event: 'message', from, ...content(message), ...(evidence && { evidence: toText(evidence) }) },
      `${from}: ${text}`,
    );
  });
  device.on('broadcast', (broadcast) => {
    tell(
      { event: 'broadcast', from: broadcast.from, ...content(broadcast) },
      `${broadcast.from} to all: ${broadcast.text}`,
    );
  });
  device.on('overload', ({ shed }) => {
    tell({ event: 'overload', shed }, `Too many broadcasts to check: ${shed} were dropped in the last second.`);
  });
  device.on('pseudonymous-broadcast', (broadcast) => {
    const { pseudonym, text } = broadcast;
    tell({ event: 'pseudonymous-broadcast', pseudonym, ...content(broadcast) }, `${pseudonym} to all: ${text}`);
  });
  device.on('pseudonym', ({ pseudonym }) =>
    tell({ event: 'pseudonym', pseudonym }, `This vehicle is ${pseudonym} now. Its address stays, and links it.`),
  );
  device.on('passes-expiring', (passes) => {
    const expires = new Date(passes.expires).toISOString();
    tell({ event: 'passes-expiring', expires }, `Without a sync, this vehicle's passes run out at ${expires}.`);
  });
  device.on('session-closed', ({ session: { peer }, reason }) => {
    tell({ event: 'session-closed', peer, reason }, `The session with ${peer} has ended (${reason}).`);
  });
  // Anyone can cause these, so a flood must not become a flood of lines.
  let second = 0;
  let count = 0;
  device.on('rejected', ({ code, address, peer }) => {
    const now = Math.floor(Date.now() / SECOND);
    count = now === second ? count + 1 : 1;
    second = now;
    if (count > REJECTIONS_PER_SECOND) return;
    tell({ event: 'rejected', code, address, peer }, `Refused ${peer ?? 'a frame'} from ${address}: ${code}.`);
  });
}

/** Tells of what a device learns from the RTA. */
export function tellOfRta(device: Device, tell: EventPrinter): void {
  const versions = { vehicle: device.directory('vehicle')?.version, rsu: device.directory('rsu')?.version };
  device.on('synced', ({ kind, version }) => {
    if (versions[kind] !== version)
      tell({ event: 'synced', kind, version }, `Version ${version} of the ${kind} directory is in use.`);
    versions[kind] = version;
  });
  device.on('revoked', ({ id }) => tell({ event: 'revoked', id }, `${id} is revoked.`));
  device.on('feed', ({ state }) => tell({ event: 'feed', state }, FEED_WORDS[state]));
  device.on('reported', (report) =>
    tell({ event: 'reported', ...report }, `Reporting ${report.subject}: ${report.reason}.`),
  );
  device.on('trust', ({ keyEpoch }) => tell({ event: 'trust', keyEpoch }, `The RTA's key or parameters have changed.`));
  device.on('expiring', ({ kind, expires }) => {
    const time = new Date(expires).toISOString();
    tell({ event: 'expiring', kind, expires: time }, `Without a sync, the ${kind} directory expires at ${time}.`);
  });
  device.on('fork', ({ kind, heads }) => {
    const words = `The RTA's key has signed two different ${kind} directories for one version. Tell the operator.`;
    tell({ event: 'fork', kind, heads: heads.map(({ bytes }) => toText(bytes)) }, words);
  });
  device.on('warning', ({ error: { code, message } }) =>
    tell({ event: 'warning', code, message }, `Warning: ${message}`),
  );
  device.on('key-renewed', (renewal) => {
    const due = new Date(renewal.due).toISOString();
    tell({ event: 'key-renewed', due }, `The anchor has renewed this device's key. The next is due at ${due}.`);
  });
  device.on('self-revoked', () =>
    tell({ event: 'self-revoked', id: device.id }, 'This device is revoked, and takes no more calls.'),
  );
}
