import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { Button } from '../parts/elements/button.tsx';

const STORED = 'sakmp-theme';

function systemTheme(): string {
  return matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light';
}

/** Applies the theme that was chosen on an earlier visit. */
export function restoreTheme(): void {
  document.documentElement.dataset.theme = localStorage.getItem(STORED) ?? '';
}

/** Switches between light and dark. Switching back to the system's theme follows the system again. */
export function ThemeButton(): VNode {
  const [theme, setTheme] = useState(() => localStorage.getItem(STORED) ?? systemTheme());
  const other = theme === 'dark' ? 'light' : 'dark';
  const toggle = (): void => {
    if (other === systemTheme()) localStorage.removeItem(STORED);
    else localStorage.setItem(STORED, other);
    restoreTheme();
    setTheme(other);
  };
  const label = `Switch to the ${other} theme`;
  return (
    <Button look="quiet" icon={other === 'dark' ? 'moon' : 'sun'} aria-label={label} title={label} onClick={toggle} />
  );
}
