import { MINUTE, SECOND } from '../../protocol/core/limits.ts';

/** Shorter than the gap between two keys of a slow typist, yet a fast one sends a single search. */
export const TYPING_PAUSE = 120;
/** Matches that fit under the search box without scrolling on a laptop. */
export const SEARCH_RESULTS = 6;
/** Rows on a page of a table. */
export const PAGE_ROWS = 25;
/** How often a page that shows the state of the network looks again. Each look asks every hub. */
export const REFRESH = 10 * SECOND;
/** The pause between two looks at a propagation: short while connected RSUs are awaited, longer for offline ones. */
export const PROPAGATION_POLL = { pending: 300, offline: 2 * SECOND } as const;
/** Pages of RSUs that are asked for side by side. Each costs a request to every hub. */
export const PAGES_AT_ONCE = 4;
/** A network is looked at less often the larger it is: this many RSUs for each `REFRESH`. */
export const RSUS_PER_REFRESH = 5000;
/** The map's closest zoom, a first view that shows a few streets, and the last at which its coarse borders are true. */
export const ZOOM = { most: 18, fitted: 15, borders: 7 } as const;
/** RSUs nearer than this on the screen are drawn as one cluster. */
export const CLUSTER_PIXELS = 56;
/** Devices that a confirmation draws at a time. A list may name 100,000, which would freeze the page. */
export const NAMED_AT_ONCE = 200;
/** How long a downloaded file's bytes are kept for the browser to save them. */
export const DOWNLOAD_LIFETIME = MINUTE;
