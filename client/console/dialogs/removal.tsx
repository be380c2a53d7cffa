import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Device, Removal } from '../../../protocol/api/devices.ts';
import { KINDS } from '../../../protocol/core/ids.ts';
import type { RevocationReport } from '../../operator/fleet/revocation.ts';
import { reloadAll } from '../data/query.ts';
import { Notice } from '../parts/elements/notice.tsx';
import { Form, NoteField, type Values } from '../parts/forms/form.tsx';
import { Dialog, Done, useDialog } from '../parts/layout/dialog.tsx';
import { NamedDevices } from '../parts/registry/device.tsx';
import { PromiseAndLimit, PropagationStatus } from '../parts/registry/propagation-status.tsx';
import { count, NOUNS } from '../wording.ts';

/** What a removal came to. */
export type Outcome = Pick<RevocationReport, 'versions' | 'unchanged'>;

const DONE = { Suspend: 'suspended', Resume: 'resumed', Revoke: 'revoked', Retire: 'retired' } as const;

interface Props {
  verb: keyof typeof DONE;
  devices: readonly Device[];
  remove: (values: Values) => Promise<Outcome>;
  /** What else the operator must know or say. */
  children: ComponentChildren;
}

/** One removal in the form that {@link RemovalDialog} follows. */
export function alone(removal: Removal): Outcome {
  return { unchanged: Number(removal.repeated), versions: { [removal.kind]: removal.version } };
}

function nameOf(devices: readonly Device[]): string {
  if (devices.length === 1) return devices[0]?.id ?? '';
  return [...Map.groupBy(devices, ({ kind }) => kind)]
    .map(([kind, { length }]) => count(length, NOUNS[kind]))
    .join(' and ');
}

/** Takes devices out of service, or back into it: a confirmation that names each of them, then the progress among the RSUs. */
export function RemovalDialog({ verb: offered, devices, remove, children }: Props): VNode {
  const { close } = useDialog();
  const [result, setResult] = useState<Outcome & Pick<Props, 'verb'>>();
  // What was sent, whatever has been ticked since.
  const verb = result?.verb ?? offered;
  const name = nameOf(devices);
  const promise =
    verb === 'Resume' ? (
      <p class="muted small">
        Connected RSUs accept the key again at once. A vehicle that had learned of its hold recovers when it next calls
        an RSU or syncs.
      </p>
    ) : (
      <PromiseAndLimit />
    );
  if (!result) {
    const look = verb === 'Revoke' || verb === 'Retire' ? 'danger' : 'primary';
    // Reloaded after a failure too: it may have come from a change that someone else made.
    const send = async (values: Values): Promise<void> =>
      setResult({ ...(await remove(values).finally(reloadAll)), verb });
    return (
      <Dialog title={`${verb} ${name}?`} step="confirm">
        <Form submit={`${verb} ${name}`} look={look} onSubmit={send} onCancel={close}>
          <NamedDevices devices={devices} />
          {children}
          <NoteField />
          {promise}
        </Form>
      </Dialog>
    );
  }
  const versions = KINDS.flatMap((kind) =>
    result.versions[kind] === undefined ? [] : { kind, version: result.versions[kind] },
  );
  return (
    <Dialog title={`${name} ${devices.length === 1 ? 'is' : 'are'} ${DONE[verb]}`}>
      <NamedDevices devices={devices} />
      {result.unchanged > 0 && (
        <Notice tone="info">
          {count(result.unchanged, 'device')}{' '}
          {verb === 'Resume' ? 'had no hold to end.' : 'had already been taken out of service.'}
        </Notice>
      )}
      {versions.map(({ kind, version }) => (
        <div key={kind} class="stack tight">
          {versions.length > 1 && <h3>In the {NOUNS[kind]} directory</h3>}
          <PropagationStatus kind={kind} version={version} />
        </div>
      ))}
      {promise}
      {verb !== 'Resume' && <p class="muted small">You can close this. The progress stays on the device's page.</p>}
      <Done />
    </Dialog>
  );
}
