import type { VNode } from 'preact';

const CIRCLE = 'M3 12a9 9 0 1 0 18 0a9 9 0 1 0-18 0';

const PATHS = {
  road: 'M8.5 4 4 20M15.5 4 20 20M12 5v2M12 11v2M12 17v3',
  overview: 'M4 4h7v9H4zM15 4h5v5h-5zM15 13h5v7h-5zM4 17h7v3H4z',
  vehicle: 'M3 17v-5l2.5-6h13L21 12v5zM3 12h18M6 17v2M18 17v2M7 14.5h1M16 14.5h1',
  rsu: 'M12 10v11M9 21h6M11 9a1 1 0 1 0 2 0a1 1 0 1 0-2 0M8.5 5.5a5 5 0 0 0 0 7M15.5 5.5a5 5 0 0 1 0 7M5.5 3a9 9 0 0 0 0 12M18.5 3a9 9 0 0 1 0 12',
  revoke: `${CIRCLE}M5.7 5.7l12.6 12.6`,
  report: 'M5 21V4h13l-3 4.5 3 4.5H5',
  policy: 'M4 7h9M17 7h3M4 17h3M11 17h9M13 7a2 2 0 1 0 4 0a2 2 0 1 0-4 0M7 17a2 2 0 1 0 4 0a2 2 0 1 0-4 0',
  key: 'M3 16a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0M10.8 12.7 20 3.5M16.5 7l3 3',
  upload: 'M12 15V4M7.5 8.5 12 4l4.5 4.5M4 15v5h16v-5',
  download: 'M12 4v11M7.5 10.5 12 15l4.5-4.5M4 15v5h16v-5',
  people:
    'M5.5 8a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0M2.5 20a6.5 5.5 0 0 1 13 0M16 4.7a3.5 3.5 0 0 1 0 6.6M18 15a6 5.5 0 0 1 3.5 5',
  log: 'M5 3h14v18H5zM9 8h6M9 12h6M9 16h3',
  search: 'M4 10.5a6.5 6.5 0 1 0 13 0a6.5 6.5 0 1 0-13 0M15.5 15.5 20 20',
  sun: 'M8 12a4 4 0 1 0 8 0a4 4 0 1 0-8 0M12 2.5v2M12 19.5v2M2.5 12h2M19.5 12h2M5.3 5.3l1.4 1.4M17.3 17.3l1.4 1.4M5.3 18.7l1.4-1.4M17.3 6.7l1.4-1.4',
  moon: 'M20 14.5A8.5 8.5 0 1 1 9.5 4 7 7 0 0 0 20 14.5z',
  menu: 'M4 6h16M4 12h16M4 18h16',
  close: 'M6 6l12 12M18 6 6 18',
  plus: 'M12 5v14M5 12h14',
  minus: 'M5 12h14',
  frame: 'M4 9V4h5M15 4h5v5M20 15v5h-5M9 20H4v-5',
  pause: `${CIRCLE}M10 9v6M14 9v6`,
  play: `${CIRCLE}M10 8.5v7l5.5-3.5z`,
  leave: 'M10 4H4v16h6M9 12h11M16 8l4 4-4 4',
  good: `${CIRCLE}M8 12.5l2.7 2.7L16 9.5`,
  warn: 'M12 3.5 2.5 20h19zM12 10v4M12 17v.1',
  bad: `${CIRCLE}M9 9l6 6M15 9l-6 6`,
  info: `${CIRCLE}M12 11v5.5M12 7.7v.1`,
  plain: `${CIRCLE}M8.5 12h7`,
} as const;

/** The icons that there are. */
export type IconName = keyof typeof PATHS;

/** What a colour means. Each tone also has an icon of its name, so that colour is never the only sign. */
export type Tone = 'good' | 'warn' | 'bad' | 'info' | 'plain';

/** A decorative icon: the text beside it carries the meaning. */
export function Icon({ name }: { name: IconName }): VNode {
  return (
    <svg class="icon" viewBox="0 0 24 24" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
