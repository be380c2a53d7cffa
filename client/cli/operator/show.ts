import type { Command } from 'commander';
import type { Device, DeviceWithOrigin, EditRequest } from '../../../protocol/api/devices.ts';
import type { RsuStanding } from '../../../protocol/api/status.ts';
import type { FeedEnding } from '../../../protocol/api/terms.ts';
import { parseId } from '../../../protocol/core/ids.ts';
import { DAY, HOUR, MINUTE } from '../../../protocol/core/limits.ts';
import { position } from '../core/arguments.ts';
import { operator } from '../core/connection.ts';
import { noteOption } from '../core/options.ts';
import { hint, print, table } from '../core/output.ts';
import { command } from '../core/program.ts';
import { counted } from '../fleet/report.ts';
import { positionText } from './list.ts';
import { ENTRY_HEADINGS, entryRow } from './log.ts';
import { deviceNamed } from './naming.ts';

function age(since: string): string {
  const elapsed = Math.max(0, Date.now() - Date.parse(since));
  const [days, hours, minutes] = [elapsed / DAY, (elapsed % DAY) / HOUR, (elapsed % HOUR) / MINUTE].map(Math.floor);
  return days ? `${days} d ${hours} h` : `${hours} h ${minutes} min`;
}

const ENDINGS: Record<FeedEnding, string> = {
  closed: 'the RSU closed it',
  dropped: 'the link broke',
  silent: 'the RSU fell silent',
  revoked: 'its key was taken away',
  malformed: 'the RSU sent something unreadable',
};

const ORIGINS = { enrolled: 'Enrolled', imported: 'Imported', recovered: 'Recovered' } as const;

/** An RTA of release 0.1.0 gives no origin. */
function describe(device: Device & Partial<DeviceWithOrigin>, more: Record<string, string | undefined> = {}): string[] {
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
    [device.origin ? ORIGINS[device.origin] : 'Registered']: device.enrolled,
    Changed: `${device.changed} (version ${device.version})`,
    ...more,
  };
  return table(Object.entries(fields).flatMap(([name, value]) => (value ? [[name, value]] : [])));
}

function connectionFields(standing: RsuStanding): Record<string, string | undefined> {
  const { state, connection, versionsBehind, isPossibleClone } = standing;
  return {
    Connection: connection
      ? `${state} for ${age(connection.since)} (since ${connection.since})`
      : `${state}, with no connection on record`,
    Ended: connection?.ended ? ENDINGS[connection.ended] : undefined,
    Software: connection ? (connection.software ?? 'not stated, as by 0.1.0') : undefined,
    Behind: versionsBehind ? counted(versionsBehind, 'version') : undefined,
    Warning: isPossibleClone ? 'two devices are using its key' : undefined,
  };
}

/** `sakmp show`. */
export function addShow(program: Command): void {
  const summary = 'show one vehicle or RSU with its history, by ID, plate or VIN';
  command(program, 'show <device>', summary, 'sakmp show V-12', 'sakmp show "SBS 1234 A"').action(
    async (text: string) => {
      const id = await deviceNamed(text);
      const client = operator();
      const device = await client.device(id);
      const [{ items: history, next }, reports, standing] = await Promise.all([
        client.audit({ device: id }),
        client.reports({ subject: id }),
        // Hubs in trouble must not hide the rest.
        device.kind === 'rsu'
          ? client.rsu(id).catch((error: Error) => hint(`Its connection is not known: ${error.message}`))
          : undefined,
      ]);
      const openReports = reports.items.map((report) => report.id);
      const more = {
        ...(standing && connectionFields(standing)),
        'Open reports': openReports.join(', ') + (reports.next === null ? '' : ' and more'),
      };
      print(
        { ...device, ...(standing && { standing }), openReports, history },
        ...describe(device, more),
        '',
        ...table([ENTRY_HEADINGS, ...history.map(entryRow)]),
      );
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
