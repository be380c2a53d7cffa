import { equalBytes } from '@noble/curves/utils.js';
import { copyBytes } from '../../../../protocol/core/bytes.ts';
import { type DeviceId, kindOf, slotOf } from '../../../../protocol/core/ids.ts';
import { decodeWatch, KEY_PREFIX_BYTES } from '../../../../protocol/legacy/watch.ts';
import type { Mirror } from '../../uplink/directory/mirror.ts';
import { MAX_KEPT_PROOFS } from '../limits.ts';
import type { Peers } from '../peers/peers.ts';
import type { LiveSession } from '../session/live-session.ts';
import type { Sessions } from '../session/sessions.ts';

/**
 * For vehicles of release 0.1.0, which read no bulletins. Such a vehicle tells each RSU that it has a session with
 * which keys it relies on, and the RSU sends a key proof for any that stops being valid.
 */
export function serveWatches(sessions: Sessions, peers: Peers, mirror: Mirror): void {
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
      const key = mirror.peek(id);
      await session.request('key-proof', mirror.proof(id)).then(
        // The vehicle now relies on the new key, and will not say so.
        () =>
          key ? watches.get(session)?.set(id, key.subarray(0, KEY_PREFIX_BYTES)) : watches.get(session)?.delete(id),
        () => refused.add(id),
      );
    }
    telling.delete(session);
  };
  sessions.serve('watch', (session, { body }) => {
    // Lists may overtake each other, and a vehicle's newest leaves out its oldest peers, so they add up.
    const watched = watches.get(session) ?? new Map<DeviceId, Uint8Array>();
    for (const { id, key } of decodeWatch(body)) {
      watched.delete(id);
      watched.set(id, copyBytes(key));
    }
    watches.set(session, new Map([...watched].slice(-MAX_KEPT_PROOFS)));
    sessions.radio.background(tell(session));
  });
  sessions.events.on('close', (session) => watches.delete(session));
  peers.events.on('change', () => {
    for (const session of watches.keys()) sessions.radio.background(tell(session));
  });
}
