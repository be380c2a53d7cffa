import type { Command } from 'commander';
import type { Device, EditRequest } from '../../../protocol/api/devices.ts';
import { parseId } from '../../../protocol/ids.ts';
import { DAY, HOUR, MINUTE } from '../../../protocol/limits.ts';
import { position } from '../arguments.ts';
import { operator } from '../connection.ts';
import { command } from '../frame.ts';
import { hint, print, table } from '../output.ts';
import { positionText } from './list.ts';
import { ENTRY_HEADINGS, entryRow } from './log.ts';
import { noteOption } from './options.ts';

function age(since: string): string {
  const elapsed = Math.max(0, Date.now() - Date.parse(since));
  const [days, hours, minutes] = [elapsed / DAY, (elapsed % DAY) / HOUR, (elapsed % HOUR) / MINUTE].map(Math.floor);
  return days ? `${days} d ${hours} h` : `${hours} h ${minutes} min`;
}

function describe(device: Device): string[] {
  const fields = {
    ID: device.id,
    Status: device.status,
    Reason: device.reason,
    Note: device.note,
    Label: device.label,
    VIN: device.vin,
    Plate: device.plate,
    Position: positionText(device.position),
    Key: device.publicKey || (device.anchor && 'none yet: it has not joined'),
    Fingerprint: device.publicKey && device.fingerprint,
    'Key age': device.keySince && `${age(device.keySince)} (since ${device.keySince})`,
    Anchor: device.anchor?.publicKey ?? 'none',
    Enrolled: device.enrolled,
    Changed: `${device.changed} (version ${device.version})`,
  };
  return table(Object.entries(fields).flatMap(([name, value]) => (value ? [[name, value]] : [])));
}

/** `sakmp show`. */
export function addShow(program: Command): void {
  command(program, 'show <id>', 'show one vehicle or RSU with its history', 'sakmp show V-12').action(
    async (text: string) => {
      const id = parseId(text);
      const client = operator();
      const device = await client.device(id);
      const { items: history, next } = await client.audit({ device: id });
      print({ ...device, history }, ...describe(device), '', ...table([ENTRY_HEADINGS, ...history.map(entryRow)]));
      if (next !== null) hint(`For its earlier history: sakmp log --device ${id} --before ${next}`);
    },
  );
}

/** `sakmp edit`. */
export function addEdit(program: Command): void {
  const summary = "change a device's label, VIN, plate or position; an empty text removes one";
  const edit = command(program, 'edit <id>', summary, 'sakmp edit V-12 --plate SBS9876Z --note "new plates"')
    .option('--label <text>', 'a name for the device')
    .option('--vin <text>', "the vehicle's identification number")
    .option('--plate <text>', "the vehicle's number plate")
    .option('--at <lat,lon>', 'where the device stands', (text) => text && position(text))
    .addOption(noteOption());
  edit.action(async (text: string, { at, note, ...texts }: EditRequest & { at?: Device['position'] | '' }) => {
    if (at === undefined && Object.keys(texts).length === 0) edit.error('give --label, --vin, --plate or --at');
    const id = parseId(text);
    const device = await operator().editDevice(id, { ...texts, position: at === '' ? null : at, note });
    print(device, ...describe(device));
  });
}
