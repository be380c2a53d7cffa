import type { DevicePage, DeviceQuery } from '../../../protocol/api/devices.ts';
import { rta } from './session.ts';

/** A page of devices that is empty only at the end. The RTA bounds its work for each page, and may find none in it. */
export async function findDevices(query: Partial<DeviceQuery>): Promise<DevicePage> {
  let page = await rta.devices(query);
  while (page.items.length === 0 && page.next !== null) page = await rta.devices({ ...query, after: page.next });
  return page;
}
