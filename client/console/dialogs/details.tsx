import type { VNode } from 'preact';
import type { Details, Device } from '../../../protocol/api/devices.ts';
import { MAX_LABEL_LENGTH, MAX_MARK_LENGTH } from '../../../protocol/api/limits.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import type { DeviceId, Kind } from '../../../protocol/core/ids.ts';
import { rta } from '../data/session.ts';
import { Field } from '../parts/forms/field.tsx';
import type { Values } from '../parts/forms/form.tsx';
import { ChangeDialog } from './change.tsx';

/** The fields for what people know a device by. One that is unusual for its kind is shown only if it has a value. */
export function DetailFields({ kind, device }: { kind: Kind; device?: Device }): VNode {
  const text = (name: 'label' | 'plate' | 'vin', label: string, most: number): VNode => (
    <Field label={label}>
      {(ties) => <input {...ties} name={name} maxLength={most} defaultValue={device?.[name] ?? ''} />}
    </Field>
  );
  const degrees = (name: 'lat' | 'lon', label: string, most: number): VNode => (
    <Field label={label}>
      {(ties) => (
        <input
          {...ties}
          name={name}
          type="number"
          step="any"
          min={-most}
          max={most}
          defaultValue={`${device?.position?.[name] ?? ''}`}
        />
      )}
    </Field>
  );
  return (
    <>
      {text('label', 'Label', MAX_LABEL_LENGTH)}
      {(kind === 'vehicle' || device?.plate || device?.vin) && (
        <div class="pair">
          {text('plate', 'Plate', MAX_MARK_LENGTH)}
          {text('vin', 'VIN', MAX_MARK_LENGTH)}
        </div>
      )}
      {(kind === 'rsu' || device?.position) && (
        <div class="pair">
          {degrees('lat', 'Latitude', 90)}
          {degrees('lon', 'Longitude', 180)}
        </div>
      )}
    </>
  );
}

/** Reads {@link DetailFields}. */
export function detailsOf({ label, plate, vin, lat, lon }: Values): Required<Details> {
  if (!lat !== !lon) throw new SakmpError('invalid-argument', 'Give both the latitude and the longitude, or neither.');
  const position = lat ? { lat: Number(lat), lon: Number(lon) } : null;
  return { label: label ?? null, plate: plate ?? null, vin: vin ?? null, position };
}

/** Changes a device's details. Only those that the operator touched are sent, so a colleague's edit is not undone. */
export function EditDialog({ device }: { device: Device }): VNode {
  const save = async (values: Values): Promise<void> => {
    const changes = Object.entries(detailsOf(values)).filter(
      ([name, value]) => JSON.stringify(value) !== JSON.stringify(device[name as keyof Details]),
    );
    if (changes.length > 0)
      await rta.editDevice(device.id as DeviceId, { ...Object.fromEntries(changes), note: values.note });
  };
  return (
    <ChangeDialog title={`Edit ${device.id}`} submit="Save" change={save}>
      <DetailFields kind={device.kind} device={device} />
    </ChangeDialog>
  );
}
