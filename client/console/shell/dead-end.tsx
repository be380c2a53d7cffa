import type { VNode } from 'preact';
import { Empty } from '../parts/elements/empty.tsx';
import { Page } from '../parts/layout/page.tsx';
import type { Section } from './sections.tsx';

/** Stands in for a page that does not exist, or that the operator's role does not reach. */
export function DeadEnd({ section }: { section: Section | undefined }): VNode {
  return (
    <Page title={section?.name ?? 'Not found'}>
      <div class="card">
        {section ? (
          <Empty icon="key" title={`This page needs the ${section.role} role`}>
            An admin can change your role.
          </Empty>
        ) : (
          <Empty icon="search" title="There is no page at this address">
            Use the navigation, or search for a device.
          </Empty>
        )}
      </div>
    </Page>
  );
}
