import type { VNode } from 'preact';
import type { Device } from '../../../protocol/api/devices.ts';
import { MAX_TERM_LENGTH } from '../../../protocol/api/limits.ts';
import type { DeviceId } from '../../../protocol/core/ids.ts';
import { rta } from '../data/session.ts';
import { Notice } from '../parts/elements/notice.tsx';
import { Field } from '../parts/forms/field.tsx';
import { ChangeDialog } from './change.tsx';

/** Gives a device an anchor or another one, or takes it away. */
export function AnchorDialog({ device }: { device: Device }): VNode {
  return (
    <ChangeDialog
      title={`Anchor of ${device.id}`}
      submit="Save"
      change={({ anchor = null, note }) => rta.setAnchor(device.id as DeviceId, { anchor, note })}
    >
      <Notice tone="warn">
        Whoever holds the anchor can take this ID. Without one, a copy of the device's disk can.
      </Notice>
      <Field label="Public key" hint='As "sakmp anchor make" prints it on the device. Leave it empty for no anchor.'>
        {(ties) => (
          <input
            {...ties}
            class="mono"
            name="anchor"
            maxLength={MAX_TERM_LENGTH}
            defaultValue={device.anchor?.publicKey ?? ''}
          />
        )}
      </Field>
    </ChangeDialog>
  );
}
