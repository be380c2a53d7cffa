import type { Overview, Status } from '../../../protocol/api/status.ts';
import { DIRECTORY_NAMES } from '../../../protocol/api/terms.ts';
import { KINDS } from '../../../protocol/core/ids.ts';
import { KEY_EXPIRY_WARNING } from '../../../protocol/core/limits.ts';
import { STALLED_AFTER } from '../../limits.ts';

/** What in a status needs an operator's attention at `now`, the gravest first. */
export function warningsOf(status: Status, now: number): Overview['warnings'] {
  const warnings: Overview['warnings'] = [];
  for (const kind of KINDS) {
    const { halted, signed, keyEpoch } = status[DIRECTORY_NAMES[kind]];
    if (keyEpoch !== null && keyEpoch !== status.onlineKey.epoch) {
      const message = `The ${kind} directory is signed with online key ${keyEpoch}, and the Worker has ${status.onlineKey.epoch}. Devices cannot sync until they agree. If no deploy is under way, set the newest key.`;
      warnings.push({ code: 'epoch-skew', message });
    }
    if (halted) warnings.push({ code: 'sequencer-halted', message: halted });
    else if (signed === null || now - Date.parse(signed) > STALLED_AFTER) {
      const since = signed === null ? 'yet' : `since ${signed}`;
      const message = `The ${kind} directory has not been signed ${since}, so changes are not reaching RSUs. See the RTA's log.`;
      warnings.push({ code: 'sequencer-stalled', message });
    }
  }
  const { expires } = status.onlineKey;
  if (Date.parse(expires) - now < KEY_EXPIRY_WARNING) {
    const message = `The online key signs nothing after ${expires}. Have the root certify a new one.`;
    warnings.push({ code: 'key-expiring', message });
  }
  return warnings;
}
