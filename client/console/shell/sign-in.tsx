import type { VNode } from 'preact';
import { useLayoutEffect } from 'preact/hooks';
import type { Identity } from '../../../protocol/api/operators.ts';
import { rta } from '../data/session.ts';
import { Button } from '../parts/elements/button.tsx';
import { Notice } from '../parts/elements/notice.tsx';
import { Field } from '../parts/forms/field.tsx';
import { Form } from '../parts/forms/form.tsx';
import { Brand } from './brand.tsx';
import { ThemeButton } from './theme-button.tsx';

interface Props {
  message: string | undefined;
  /** Whether the session that ended came from Cloudflare Access, which signs in again when the page is loaded. */
  access: boolean | undefined;
  onSignIn: (identity: Identity) => void;
}

/** Signs in with an operator's token. */
export function SignInPage({ message, access, onSignIn }: Props): VNode {
  useLayoutEffect(() => {
    document.title = 'Sign in · sakmp';
    document.querySelector<HTMLElement>('[name=token]')?.focus();
  }, []);
  return (
    <main class="sign-in">
      <div class="stack">
        <div class="row apart">
          <Brand />
          <ThemeButton />
        </div>
        <div class="card stack">
          <div class="stack tight">
            <h1>Sign in</h1>
            <p class="muted">to the transport authority at {location.host}</p>
          </div>
          {message && (
            <Notice tone="warn" role="alert">
              {message}
            </Notice>
          )}
          {access && <Button onClick={() => location.reload()}>Continue with Cloudflare Access</Button>}
          <Form submit="Sign in" onSubmit={async ({ token = '' }) => onSignIn(await rta.signIn({ token }))}>
            {/* A password manager files the token under this. */}
            <input hidden autocomplete="username" defaultValue="operator" />
            <Field label="Operator token">
              {(ties) => <input {...ties} name="token" type="password" autocomplete="current-password" required />}
            </Field>
          </Form>
        </div>
        <p class="muted small">
          No token? An admin can issue one, or add your email address for Cloudflare Access. From a terminal,{' '}
          <code>sakmp console</code> makes a one-time link.
        </p>
      </div>
    </main>
  );
}
