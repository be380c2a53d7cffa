import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { MAX_NOTE_LENGTH } from '../../../protocol/api/limits.ts';
import type { FiledPseudonym, Resolution } from '../../../protocol/api/pseudonyms.ts';
import { fromText } from '../../../protocol/core/text.ts';
import { rta, useRole } from '../data/session.ts';
import { PAGE_ROWS } from '../limits.ts';
import { Button } from '../parts/elements/button.tsx';
import { Empty } from '../parts/elements/empty.tsx';
import { Notice } from '../parts/elements/notice.tsx';
import { Time } from '../parts/elements/time.tsx';
import { Field } from '../parts/forms/field.tsx';
import type { Values } from '../parts/forms/form.tsx';
import { Form } from '../parts/forms/form.tsx';
import { Dialog, Done, useDialog } from '../parts/layout/dialog.tsx';
import { Page } from '../parts/layout/page.tsx';
import { Table } from '../parts/layout/table.tsx';
import { Paged } from '../parts/loading/paged.tsx';
import { DeviceLink, Marks } from '../parts/registry/device.tsx';

const SHOWN_BYTES = 80;

function Said({ payload }: Pick<FiledPseudonym, 'payload'>): VNode {
  const text = new TextDecoder().decode(fromText(payload, 'payload').subarray(0, SHOWN_BYTES));
  return <bdi class="breakable">{text.replace(/\p{C}/gu, '·')}</bdi>;
}

function ResolveDialog({ pseudonym }: Pick<FiledPseudonym, 'pseudonym'>): VNode {
  const { close } = useDialog();
  const [found, setFound] = useState<Resolution>();
  if (found) {
    return (
      <Dialog title={`It was ${found.device.id}`}>
        <p>
          <DeviceLink id={found.device.id} /> <Marks plate={found.device.plate} label={found.device.label} />
        </p>
        {found.hasChanged && (
          <Notice tone="warn">
            Its key or status has changed since this pass could have been issued, so someone else may have held it. Read
            its history first.
          </Notice>
        )}
        <Done />
      </Dialog>
    );
  }
  const resolve = async ({ reason = '' }: Values): Promise<void> =>
    setFound(await rta.resolvePseudonym(pseudonym, { reason }));
  return (
    <Dialog title="Name the vehicle?">
      <Form submit="Resolve" onSubmit={resolve} onCancel={close}>
        <p>
          This ends the privacy of <code class="breakable">{pseudonym}</code>. The audit log records your name, the
          vehicle and the reason.
        </p>
        <Field label="Reason">{(ties) => <input {...ties} name="reason" required maxLength={MAX_NOTE_LENGTH} />}</Field>
      </Form>
    </Dialog>
  );
}

/** The pseudonyms that RSUs have reported. */
export function PseudonymsPage(): VNode {
  const { open } = useDialog();
  const isAdmin = useRole('admin');
  const empty = (
    <Empty icon="search" title="No pseudonym has been reported">
      An RSU can report a broadcast whose sender shows a pass in place of its ID.
    </Empty>
  );
  return (
    <Page
      title="Pseudonyms"
      lead="Reported broadcasts that name nobody. Only an admin can learn whose one was, and must say why."
    >
      <div class="card">
        <Paged name="pseudonyms" load={(before?: number) => rta.pseudonyms({ before, limit: PAGE_ROWS })} empty={empty}>
          {(rows) => (
            <Table
              label="Reported pseudonyms"
              rows={rows}
              keyOf={({ id }) => id}
              columns={[
                {
                  name: 'Pseudonym',
                  part: 'title',
                  cell: ({ pseudonym }) => <code class="breakable">{pseudonym}</code>,
                },
                { name: 'Said', cell: ({ payload }) => <Said payload={payload} /> },
                { name: 'From', cell: ({ reporter }) => <DeviceLink id={reporter} /> },
                { name: 'When', cell: ({ time }) => <Time time={time} /> },
                isAdmin && {
                  name: 'Resolve',
                  part: 'action',
                  cell: ({ pseudonym }) => (
                    <Button
                      look="small"
                      aria-label={`Resolve ${pseudonym}`}
                      onClick={() => open(<ResolveDialog pseudonym={pseudonym} />)}
                    >
                      Resolve
                    </Button>
                  ),
                },
              ]}
            />
          )}
        </Paged>
      </div>
    </Page>
  );
}
