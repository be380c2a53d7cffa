import { echo } from '../../../protocol/api/keys/fault.ts';
import { MAX_MARK_LENGTH } from '../../../protocol/api/limits.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { type DeviceId, parseId } from '../../../protocol/core/ids.ts';
import { idIn, isExactId } from '../../operator/fleet/lists/list-file.ts';
import { lookUpAll } from '../../operator/fleet/lists/look-up.ts';
import { match } from '../../operator/fleet/lists/match.ts';
import { retrying } from '../../operator/fleet/retry.ts';
import { operator } from '../core/connection.ts';
import { hint } from '../core/output.ts';

const BY_ID = 'IDs look like V-12 for a vehicle and R-3 for an RSU.';

/** The devices that IDs, plates or VINs stand for, by the rules of a list. Anything but a sure match stops the command. */
export async function devicesNamed(texts: readonly string[]): Promise<DeviceId[]> {
  const terms = texts.map((text) => text.trim());
  // What is too long for a plate may be a secret, and is not sent.
  const isAsked = (term: string): boolean => !isExactId(term) && term !== '' && term.length <= MAX_MARK_LENGTH;
  const found = await lookUpAll(operator(), retrying({}), terms.filter(isAsked));
  return terms.map((term) => {
    const lookup = found.get(term);
    if (!lookup) return parseId(term);
    const id = idIn(term);
    // `v12` is an ID, unless it is also another device's plate.
    if (id && lookup.devices.every((device) => device.id === id)) return id;
    const fit = match({ term }, [lookup]);
    if ('cause' in fit) throw new SakmpError('ambiguous', `${fit.cause} Give the ID, written like V-12.`);
    if (fit.verdict !== 'sure')
      throw new SakmpError('invalid-argument', `No device has the plate or VIN ${echo(term)}. ${BY_ID}`);
    const { plate, vin, label } = fit.device;
    hint(`${term} is ${fit.device.id} (${[plate, vin, label].filter(Boolean).join(', ')}).`);
    return fit.device.id as DeviceId;
  });
}

/** {@link devicesNamed} for one. */
export async function deviceNamed(text: string): Promise<DeviceId> {
  return (await devicesNamed([text]))[0] as DeviceId;
}
