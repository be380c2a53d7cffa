import type { VNode } from 'preact';
import type { Role } from '../../../protocol/api/terms.ts';
import { AuditPage } from '../pages/audit.tsx';
import { DevicePage } from '../pages/device.tsx';
import { DevicesPage, RsusPage } from '../pages/devices.tsx';
import { ImportPage } from '../pages/import.tsx';
import { ListPage } from '../pages/lists.tsx';
import { OperatorsPage } from '../pages/operators.tsx';
import { OverviewPage } from '../pages/overview.tsx';
import { PolicyPage } from '../pages/policy.tsx';
import { PseudonymsPage } from '../pages/pseudonyms.tsx';
import { ReportsPage } from '../pages/reports.tsx';
import { TokensPage } from '../pages/tokens.tsx';
import type { IconName } from '../parts/elements/icon.tsx';

/** One entry of the navigation. */
export interface Section {
  readonly group: string;
  /** What follows /console/ in its address. */
  readonly path: string;
  readonly name: string;
  readonly icon: IconName;
  /** The least role that has a use for it. */
  readonly role: Role;
  /** `id` is the part of the address after `path`. */
  readonly page: (url: URL, id: string | undefined) => VNode;
}

/** The console's pages, in the order of the navigation. */
export const SECTIONS: readonly Section[] = [
  { group: '', path: '', name: 'Overview', icon: 'overview', role: 'viewer', page: () => <OverviewPage /> },
  {
    group: 'Registry',
    path: 'vehicles',
    name: 'Vehicles',
    icon: 'vehicle',
    role: 'viewer',
    page: (url, id) => (id ? <DevicePage id={id} /> : <DevicesPage kind="vehicle" url={url} />),
  },
  {
    group: 'Registry',
    path: 'rsus',
    name: 'RSUs',
    icon: 'rsu',
    role: 'viewer',
    page: (url, id) => (id ? <DevicePage id={id} /> : <RsusPage url={url} />),
  },
  {
    group: 'Registry',
    path: 'tokens',
    name: 'Enrolment tokens',
    icon: 'key',
    role: 'viewer',
    page: (url) => <TokensPage url={url} />,
  },
  { group: 'Registry', path: 'import', name: 'Import', icon: 'upload', role: 'operator', page: () => <ImportPage /> },
  {
    group: 'Incidents',
    path: 'reports',
    name: 'Reports',
    icon: 'report',
    role: 'viewer',
    page: (url) => <ReportsPage url={url} />,
  },
  {
    group: 'Incidents',
    path: 'pseudonyms',
    name: 'Pseudonyms',
    icon: 'search',
    role: 'viewer',
    page: () => <PseudonymsPage />,
  },
  {
    group: 'Incidents',
    path: 'suspend',
    name: 'Suspend a list',
    icon: 'pause',
    role: 'operator',
    page: () => <ListPage verb="Suspend" />,
  },
  {
    group: 'Incidents',
    path: 'resume',
    name: 'Resume a list',
    icon: 'play',
    role: 'operator',
    page: () => <ListPage verb="Resume" />,
  },
  {
    group: 'Incidents',
    path: 'revoke',
    name: 'Revoke a list',
    icon: 'revoke',
    role: 'operator',
    page: () => <ListPage verb="Revoke" />,
  },
  { group: 'Governance', path: 'policy', name: 'Policy', icon: 'policy', role: 'viewer', page: () => <PolicyPage /> },
  {
    group: 'Governance',
    path: 'operators',
    name: 'Operators',
    icon: 'people',
    role: 'admin',
    page: () => <OperatorsPage />,
  },
  {
    group: 'Governance',
    path: 'audit',
    name: 'Audit log',
    icon: 'log',
    role: 'viewer',
    page: (url) => <AuditPage url={url} />,
  },
];
