/**
 * Whether a device may speak, as far as it knows itself.
 *
 * - `active`: the directory holds its key, and it has all that it needs to show that.
 * - `changing-key`: it has offered the RTA a new key, and has not completed a sync since.
 * - `out-of-service`: its key was revoked, suspended, retired, or replaced by someone else. It neither calls, answers nor
 *   broadcasts.
 * - `out-of-date`: its key is not known to be gone, but its key proof (on an RSU, its copy of the RSU directory) is
 *   missing or too old, or it uses pseudonyms and has no pass for now. A sync mends that.
 */
export type Standing = 'active' | 'changing-key' | 'out-of-service' | 'out-of-date';

/** All that a device knows about its own key. Which carrier brought a piece, the RTA or the radio, makes no difference. */
export interface OwnEvidence {
  /**
   * What the device's slot holds, by the newest signed word on it: a vehicle's key proof, or an RSU's copy of its directory.
   * `offered-key` is one that the device has offered and not yet taken up. `unknown` means that there is no such word.
   */
  readonly slot: 'own-key' | 'offered-key' | 'another-key' | 'empty' | 'unknown';
  /** What a bulletin that is newer than `slot` says has become of the slot, if there is such a bulletin. */
  readonly listing: 'emptied' | 'replaced' | undefined;
  /** From when on `slot` is too old to rely on, or the vehicle's passes have run out. */
  readonly expires: number;
  /** False from an enrolment or a change of key until the directory has caught up. `slot` may be about an earlier key. */
  readonly isKeyPublished: boolean;
  /** Whether the device has offered a new key, and has not completed a sync since. */
  readonly isChangingKey: boolean;
  /** Whether an offered key may still have been taken by the RTA. An offer can arrive there late, after a sync. */
  readonly hasOpenOffer: boolean;
  /** Whether the RTA's last answer was that the key is revoked. */
  readonly isRefused: boolean;
}

/** The one rule for a device's own standing. */
export function standingOf(evidence: OwnEvidence, now: number): Standing {
  const { slot, listing, expires, isKeyPublished, isChangingKey, hasOpenOffer, isRefused } = evidence;
  const isGoneFromSlot = isKeyPublished && (slot === 'another-key' || slot === 'empty');
  // A device's own change of key is listed as a replacement too, and that may arrive before the RTA's answer.
  const isVoided = slot === 'own-key' && (listing === 'emptied' || (listing === 'replaced' && !hasOpenOffer));
  if (isRefused || isGoneFromSlot || isVoided) return 'out-of-service';
  if (isChangingKey) return 'changing-key';
  return slot === 'own-key' && now < expires ? 'active' : 'out-of-date';
}
