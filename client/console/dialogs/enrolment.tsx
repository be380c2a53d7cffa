import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Device } from '../../../protocol/api/devices.ts';
import { DEFAULT_TOKEN_SECONDS, MAX_TOKEN_SECONDS } from '../../../protocol/api/limits.ts';
import { type DeviceId, KINDS, type Kind } from '../../../protocol/ids.ts';
import { Button } from '../parts/button.tsx';
import { Choices } from '../parts/choices.tsx';
import { NamedDevices } from '../parts/device.tsx';
import { useDialog } from '../parts/dialog.tsx';
import { rta, useRole } from '../session.ts';
import { NOUNS, sentence } from '../wording.ts';
import { DetailFields, detailsOf } from './details.tsx';
import { IssueDialog } from './issue.tsx';

const LIFETIME = { usual: DEFAULT_TOKEN_SECONDS, most: MAX_TOKEN_SECONDS };

const USE = (
  <>
    It works once. On the device, run <code>sakmp enrol --url {location.origin} --token TOKEN --dir FOLDER</code>.
  </>
);

/** The kinds of device as options of a `Choices`. */
export const KIND_OPTIONS = KINDS.map((value) => ({ value, label: sentence(NOUNS[value]) }));

function EnrolDialog({ kind: initial }: { kind: Kind }): VNode {
  const [kind, setKind] = useState(initial);
  return (
    <IssueDialog
      title="Enrol a device"
      lifetime={LIFETIME}
      use={USE}
      issue={(values, expiresInSeconds) =>
        rta.createToken({ kind, ...detailsOf(values), note: values.note, expiresInSeconds })
      }
    >
      <Choices legend="Kind" name="kind" options={KIND_OPTIONS} initial={initial} onChange={setKind} />
      <DetailFields kind={kind} />
    </IssueDialog>
  );
}

/** Offers an operator a token with which a new device enrols. */
export function EnrolButton({ kind }: { kind: Kind }): VNode | null {
  const { open } = useDialog();
  if (!useRole('operator')) return null;
  return (
    <Button look="primary" icon="plus" onClick={() => open(<EnrolDialog kind={kind} />)}>
      Enrol a device
    </Button>
  );
}

/** Issues a token that gives a device a new key under the same ID. */
export function ReregisterDialog({ device }: { device: Device }): VNode {
  return (
    <IssueDialog
      title={`Re-register ${device.id}`}
      lifetime={LIFETIME}
      use={USE}
      issue={({ note }, expiresInSeconds) => rta.reregister(device.id as DeviceId, { note, expiresInSeconds })}
    >
      <NamedDevices devices={[device]} />
      <p>
        Whoever uses the token becomes {device.id}, with a new key.{' '}
        {device.status === 'active' ? 'The present key works until then.' : 'The revoked key stays revoked.'}
      </p>
    </IssueDialog>
  );
}
