import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Identity } from '../../../protocol/api/operators.ts';
import { hasRole } from '../../../protocol/api/terms.ts';
import { useAction } from '../data/query.ts';
import { rta } from '../data/session.ts';
import { Button } from '../parts/elements/button.tsx';
import { Failure } from '../parts/elements/notice.tsx';
import { DialogSlot } from '../parts/layout/dialog.tsx';
import { HOME, useAddress } from '../router.ts';
import { DeadEnd } from './dead-end.tsx';
import { Rail } from './rail.tsx';
import { Search } from './search.tsx';
import { SECTIONS } from './sections.tsx';
import { ThemeButton } from './theme-button.tsx';

// Cloudflare answers this path itself, in front of the Worker.
const ACCESS_SIGN_OUT = '/cdn-cgi/access/logout';

/** The frame around every page: navigation, search, and the one dialog. */
export function Shell({ identity, onSignOut }: { identity: Identity; onSignOut: () => void }): VNode {
  const url = useAddress();
  const [path = '', id] = url.pathname.slice(HOME.length + 1).split('/');
  const section = SECTIONS.find((candidate) => candidate.path === path);
  const [dialog, setDialog] = useState<VNode | null>(null);
  const main = useRef<HTMLElement>(null);
  const drawer = useRef<HTMLDialogElement>(null);
  const shownPath = useRef(url.pathname);
  useLayoutEffect(() => {
    // On every link that is followed, also one to the page that is already shown.
    const uncover = (): void => {
      drawer.current?.close();
      setDialog(null);
    };
    addEventListener('popstate', uncover);
    return () => removeEventListener('popstate', uncover);
  }, []);
  useLayoutEffect(() => {
    // On arrival the focus belongs to the search box.
    if (shownPath.current === url.pathname) return;
    shownPath.current = url.pathname;
    main.current?.focus();
    scrollTo(0, 0);
  }, [url.pathname]);

  const leaving = useAction();
  const signOut = async (): Promise<void> => {
    drawer.current?.close();
    if (identity.via === 'access') return location.assign(ACCESS_SIGN_OUT);
    await rta.signOut();
    onSignOut();
  };
  const rail = <Rail identity={identity} current={section} onSignOut={() => leaving.run(signOut)} />;
  return (
    <DialogSlot value={setDialog}>
      <div class="shell">
        <a class="skip" href="#content">
          Skip to the content
        </a>
        <div class="rail">{rail}</div>
        <header class="topbar">
          <Button look="quiet menu-button" icon="menu" aria-label="Menu" onClick={() => drawer.current?.showModal()} />
          <Search />
          <ThemeButton />
        </header>
        <main ref={main} id="content" class="content stack" tabIndex={-1}>
          <Failure error={leaving.error} />
          <div key={url.pathname}>
            {section && hasRole(identity.role, section.role) ? section.page(url, id) : <DeadEnd section={section} />}
          </div>
        </main>
      </div>
      <dialog ref={drawer} class="drawer" aria-label="Menu" closedby="any">
        {rail}
      </dialog>
      {dialog}
    </DialogSlot>
  );
}
