import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Device, IssuedToken } from '../../../protocol/api/devices.ts';
import { DEFAULT_TOKEN_SECONDS, MAX_TOKEN_SECONDS } from '../../../protocol/api/limits.ts';
import { type DeviceId, KINDS, type Kind } from '../../../protocol/core/ids.ts';
import type { Position } from '../../../protocol/core/place.ts';
import { rta, useRole } from '../data/session.ts';
import { Button } from '../parts/elements/button.tsx';
import { Choices } from '../parts/forms/choices.tsx';
import { useDialog } from '../parts/layout/dialog.tsx';
import { NamedDevices } from '../parts/registry/device.tsx';
import { RTA_URL } from '../router.ts';
import { NOUNS, sentence } from '../wording.ts';
import { DetailFields, detailsOf } from './details.tsx';
import { IssueDialog } from './issue.tsx';

const LIFETIME = { usual: DEFAULT_TOKEN_SECONDS, most: MAX_TOKEN_SECONDS };

const USE = 'It works once. Paste the commands on the device, where sakmp is installed.';

/** Issues a token, with the commands that enrol a device with it and then run that. */
async function withCommands(
  issue: () => Promise<IssuedToken>,
  position: Position | null | undefined,
): Promise<IssuedToken & { commands: string }> {
  // First, because a token that is not shown is lost.
  const url = (await rta.status()).deviceUrl ?? RTA_URL;
  const issued = await issue();
  const { kind, number, token } = issued;
  const address = /^[\w:/.%-]+$/.test(url) ? url : `'${url.replaceAll("'", "'\\''")}'`;
  const place = `--dir .sakmp/${kind}-${number} --url ${address}`;
  const commands = [`npx sakmp enrol ${place} --token ${token}`];
  // Without a registered position, it would need one that only its operator knows.
  if (kind === 'rsu' && position) commands.push(`npx sakmp rsu ${place} --listen 0.0.0.0:0`);
  return { ...issued, commands: commands.join(' &&\n') };
}

/** The kinds of device as options of a `Choices`. */
export const KIND_OPTIONS = KINDS.map((value) => ({ value, label: sentence(NOUNS[value]) }));

function EnrolDialog({ kind: initial }: { kind: Kind }): VNode {
  const [kind, setKind] = useState(initial);
  return (
    <IssueDialog
      title="Enrol a device"
      lifetime={LIFETIME}
      use={USE}
      issue={(values, expiresInSeconds) => {
        const details = detailsOf(values);
        return withCommands(
          () => rta.createToken({ kind, ...details, note: values.note, expiresInSeconds }),
          details.position,
        );
      }}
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
      issue={({ note }, expiresInSeconds) =>
        withCommands(() => rta.reregister(device.id as DeviceId, { note, expiresInSeconds }), device.position)
      }
    >
      <NamedDevices devices={[device]} />
      <p>
        Whoever uses the token becomes {device.id}, with a new key.{' '}
        {device.status === 'active' ? 'The present key works until then.' : 'The revoked key stays revoked.'}
      </p>
    </IssueDialog>
  );
}
