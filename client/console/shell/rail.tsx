import type { VNode } from 'preact';
import type { Identity } from '../../../protocol/api/operators.ts';
import { hasRole } from '../../../protocol/api/terms.ts';
import { Icon } from '../parts/elements/icon.tsx';
import { HOME } from '../router.ts';
import { sentence } from '../wording.ts';
import { Brand } from './brand.tsx';
import { SECTIONS, type Section } from './sections.tsx';

/** The navigation, without what the operator's role has no use for, and their account. */
export function Rail({
  identity,
  current,
  onSignOut,
}: {
  identity: Identity;
  current: Section | undefined;
  onSignOut: () => void;
}): VNode {
  const sections = SECTIONS.filter(({ role }) => hasRole(identity.role, role));
  return (
    <nav class="rail-content" aria-label="Main">
      <Brand />
      {[...Map.groupBy(sections, ({ group }) => group)].map(([group, members]) => (
        <div key={group}>
          {group && <p class="rail-group">{group}</p>}
          {members.map((section) => (
            <a
              key={section.path}
              class="rail-item"
              href={`${HOME}/${section.path}`}
              aria-current={section === current ? 'page' : undefined}
            >
              <Icon name={section.icon} />
              {section.name}
            </a>
          ))}
        </div>
      ))}
      <div class="account">
        <p>
          <strong>{identity.name}</strong>
          {sentence(identity.role)}
          {identity.role === 'viewer' && ', read only'}
        </p>
        <button type="button" class="rail-item" onClick={onSignOut}>
          <Icon name="leave" />
          Sign out
        </button>
      </div>
    </nav>
  );
}
