import { equalBytes } from '@noble/curves/utils.js';
import { type DeviceId, kindOf, slotOf } from '../../../../protocol/ids.ts';
import { decodeWatch, encodeWatch, KEY_PREFIX_BYTES } from '../../../../protocol/session/watch.ts';
import type { Mirror } from '../../uplink/directory/mirror.ts';
import { ignore } from '../air/radio.ts';
import { MAX_WATCHED } from '../limits.ts';
import type { LiveSession } from '../session/live-session.ts';
import type { Station } from '../station.ts';

// A vehicle holds no vehicle directory. So it tells each RSU that it has a session with which keys it relies on, and
// the RSU sends a key proof for any that stops being valid.

/** The vehicle's side. */
export function askForWatch({ sessions, peers }: Station): void {
  const tell = (session: LiveSession): void => {
    const watched = kindOf(session.peer) === 'rsu' ? peers.kept().slice(-MAX_WATCHED) : [];
    if (watched.length === 0) return;
    session.request('watch', encodeWatch(watched)).catch(ignore);
  };
  sessions.onOpen.push(tell);
  peers.onKept.push(() => sessions.all().forEach(tell));
}

/** The RSU's side. */
export function serveWatches({ sessions, peers }: Station, mirror: Mirror): void {
  const watches = new Map<LiveSession, Map<DeviceId, Uint8Array>>();
  const telling = new Set<LiveSession>();
  const hasChanged = ([id, prefix]: [DeviceId, Uint8Array]): boolean => {
    const key = mirror.peek(id);
    // An ID that this RSU does not know yet stays watched.
    return key
      ? !equalBytes(key.subarray(0, KEY_PREFIX_BYTES), prefix)
      : slotOf(id) < (mirror.head(kindOf(id))?.size ?? 0);
  };
  // One proof at a time, so that a long list costs its sender a receipt for each. A refused one waits for the next change.
  const tell = async (session: LiveSession): Promise<void> => {
    if (telling.has(session)) return;
    telling.add(session);
    const refused = new Set<DeviceId>();
    for (;;) {
      const [id] = [...(watches.get(session) ?? [])].find((entry) => !refused.has(entry[0]) && hasChanged(entry)) ?? [];
      if (!id) break;
      await session.request('key-proof', mirror.proof(id)).then(
        () => watches.get(session)?.delete(id),
        () => refused.add(id),
      );
    }
    telling.delete(session);
  };
  sessions.serve('watch', (session, { body }) => {
    watches.set(session, new Map(decodeWatch(body).map(({ id, key }) => [id, key])));
    sessions.radio.background(tell(session));
  });
  sessions.onClose.push((session) => watches.delete(session));
  peers.onChange.push(() => {
    for (const session of watches.keys()) sessions.radio.background(tell(session));
  });
}
