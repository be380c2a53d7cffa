import { utf8ToBytes } from '@noble/hashes/utils.js';
import { type DeviceId, parseId } from '../../../../../protocol/core/ids.ts';
import { SECOND } from '../../../../../protocol/core/limits.ts';
import { fromText, toText } from '../../../../../protocol/core/text.ts';
import { RENEWAL_PERIOD } from '../../../../../protocol/enrolment/schedule.ts';
import type { Http } from '../../rta/http.ts';

/** A nonce for the anchor to sign, and the RTA's time between renewals. */
export function fetchNonce(http: Http): Promise<{ nonce: Uint8Array; period: number }> {
  return http.json({ path: '/v1/renewals/nonce' }, ({ nonce, renewalSeconds }) => {
    const period = Number.isInteger(renewalSeconds) ? (renewalSeconds as number) * SECOND : 0;
    const isSound = period >= RENEWAL_PERIOD.least && period <= RENEWAL_PERIOD.most;
    return isSound ? { nonce: fromText(nonce as string, 'nonce'), period } : undefined;
  });
}

/** Sends a signed renewal, and gives the ID whose key it replaced. */
export function submitRenewal(http: Http, renewal: Uint8Array): Promise<DeviceId> {
  const body = utf8ToBytes(JSON.stringify({ renewal: toText(renewal) }));
  return http.json({ path: '/v1/renewals', body }, ({ id }) => parseId(id as string));
}
