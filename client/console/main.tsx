import { render } from 'preact';
import { followLink } from './router.ts';
import { Gate } from './shell/gate.tsx';
import { restoreTheme } from './shell/theme-button.tsx';

restoreTheme();
addEventListener('click', followLink);
render(<Gate />, document.body);
