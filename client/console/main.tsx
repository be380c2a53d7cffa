import { render } from 'preact';
import { followLink } from './router.ts';
import { Gate } from './shell/gate.tsx';
import { restoreTheme } from './shell/theme-button.tsx';

// The icon's address is relative, and the browser would look for it anew under each page's.
for (const link of document.querySelectorAll<HTMLLinkElement>('link[rel=icon]')) link.setAttribute('href', link.href);
restoreTheme();
addEventListener('click', followLink);
render(<Gate />, document.body);
