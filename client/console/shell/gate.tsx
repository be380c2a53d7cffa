import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Identity } from '../../../protocol/api/operators.ts';
import type { SakmpError } from '../../../protocol/core/errors.ts';
import { rta, SESSION_IN_DOUBT, SignedIn } from '../data/session.ts';
import { Shell } from './shell.tsx';
import { SignInPage } from './sign-in.tsx';

const LINK_PARAMETER = 'sign-in';

interface Standing {
  readonly identity?: Identity;
  /** Why the sign-in page is shown. */
  readonly message?: string | undefined;
  readonly access?: boolean;
}

/** Takes a sign-in link's code out of the address, so that it stays out of the history. */
function takeCode(): string | null {
  const code = new URLSearchParams(location.hash.slice(1)).get(LINK_PARAMETER);
  if (code) history.replaceState(null, '', location.pathname + location.search);
  return code;
}

async function arrive(): Promise<Standing> {
  const code = takeCode();
  if (!code && 'anonymous' in document.documentElement.dataset) return {};
  try {
    return { identity: await (code ? rta.signIn({ code }) : rta.whoami()) };
  } catch (error) {
    const failure = error as SakmpError;
    // A link that is opened a second time is spent, but the session that it started may live on.
    const identity = code ? await rta.whoami().catch(() => undefined) : undefined;
    if (identity) return { identity };
    return { message: !code && failure.code === 'unauthenticated' ? undefined : failure.message };
  }
}

/** Shows the console to an operator, and the sign-in page to anyone else. The address is kept across both. */
export function Gate(): VNode {
  const [standing, setStanding] = useState<Standing>();
  const identity = standing?.identity;
  useEffect(() => {
    void arrive().then(setStanding);
    const onLink = (): void => {
      if (location.hash.startsWith(`#${LINK_PARAMETER}=`)) void arrive().then(setStanding);
    };
    addEventListener('hashchange', onLink);
    return () => removeEventListener('hashchange', onLink);
  }, []);
  useEffect(() => {
    if (!identity) return;
    const access = identity.via === 'access';
    const check = (): void =>
      void rta.whoami().then(
        (current) => setStanding({ identity: current }),
        ({ code }: SakmpError) => {
          if (code !== 'unauthenticated' && !(access && (code === 'bad-response' || code === 'forbidden'))) return;
          setStanding({ access, message: 'Your session has ended. Sign in again to return to the same page.' });
        },
      );
    addEventListener(SESSION_IN_DOUBT, check);
    return () => removeEventListener(SESSION_IN_DOUBT, check);
  }, [identity]);

  if (!standing) {
    return (
      <main class="sign-in muted" aria-busy="true">
        Checking your session…
      </main>
    );
  }
  if (!identity) {
    return (
      <SignInPage
        message={standing.message}
        access={standing.access}
        onSignIn={(identity) => setStanding({ identity })}
      />
    );
  }
  return (
    <SignedIn value={identity}>
      <Shell identity={identity} onSignOut={() => setStanding({})} />
    </SignedIn>
  );
}
