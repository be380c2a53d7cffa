import type { VNode } from 'preact';
import { REVOKE } from '../../operator/fleet/revocation.ts';
import { RevokeDialog } from '../dialogs/revoke.tsx';
import { ListFlow } from '../files/list-flow.tsx';
import { Page } from '../parts/page.tsx';
import { rta } from '../session.ts';

/** Revokes the devices of a list. */
export function RevokeListPage(): VNode {
  return (
    <Page
      title="Revoke a list"
      lead="For a recall or a police list. You can also tick devices on the Vehicles and RSUs pages, and revoke the selection."
    >
      <ListFlow
        action={REVOKE}
        already="Already out"
        confirm={(devices, run) => (
          <RevokeDialog
            devices={devices}
            revoke={(grounds) => run((some) => rta.revokeMany({ ...some, ...grounds }))}
          />
        )}
      />
    </Page>
  );
}
