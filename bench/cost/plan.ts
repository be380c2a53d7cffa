import { DEFAULT_MAX_AGE, LIVE_SYNC_INTERVAL, VEHICLE_SYNC_SHARE } from '../../client/device/uplink/limits.ts';
import { DAY } from '../../protocol/core/limits.ts';
import { RENEWAL_PERIOD } from '../../protocol/enrolment/schedule.ts';
import { HUBS_PER_REPLICA } from '../../worker/limits.ts';

export const MONTH = 30 * DAY;

/** A fleet. It was imported, and every device in it follows the RTA around the clock. */
export interface Plan {
  readonly vehicles: number;
  readonly rsus: number;
  readonly hubs: number;
  /** Every RSU has an anchor, and so do this many vehicles. */
  readonly anchoredVehicles: number;
  /** Whether every vehicle broadcasts under passes. */
  readonly hasPseudonyms?: boolean;
}

export const PLANS = {
  small: { vehicles: 10_000, rsus: 100, hubs: 4, anchoredVehicles: 10_000 },
  large: { vehicles: 10_000_000, rsus: 100_000, hubs: 100, anchoredVehicles: 0 },
  anchored: { vehicles: 10_000_000, rsus: 100_000, hubs: 100, anchoredVehicles: 10_000_000 },
} satisfies Record<string, Plan>;

/** The plan's assumptions: devices serve for ten years, one in a hundred is revoked each year, and links drop daily. */
const SERVICE_MONTHS = 120;
const REVOKED_A_MONTH = 0.01 / 12;
const LINK_LIFETIME = DAY;

/** How often things happen to a fleet in a month. */
export interface Traffic extends Plan {
  /** Of each directory. */
  readonly copies: number;
  /** Devices that are retired, and as many that enrol by token. */
  readonly replaced: number;
  readonly revoked: number;
  readonly renewals: number;
  /** Each change comes alone, which is the dearest way. */
  readonly versions: number;
  readonly rsuVersions: number;
  readonly vehicleSyncs: number;
  readonly rsuSyncs: number;
  readonly connections: number;
}

/** A month of a plan, at the SDK's default intervals. */
export function trafficOf(plan: Plan): Traffic {
  const { vehicles, rsus, hubs, anchoredVehicles } = plan;
  const renewalsEach = MONTH / RENEWAL_PERIOD.usual;
  const [replaced, revoked] = [(vehicles + rsus) / SERVICE_MONTHS, (vehicles + rsus) * REVOKED_A_MONTH];
  const renewals = (rsus + anchoredVehicles) * renewalsEach;
  const vehicleInterval = (DEFAULT_MAX_AGE.proofs * (VEHICLE_SYNC_SHARE.least + VEHICLE_SYNC_SHARE.most)) / 2;
  return {
    ...plan,
    copies: Math.ceil(hubs / HUBS_PER_REPLICA),
    replaced,
    revoked,
    renewals,
    versions: 2 * replaced + revoked + renewals,
    rsuVersions: rsus * (2 / SERVICE_MONTHS + REVOKED_A_MONTH + renewalsEach),
    // A renewal ends with a sync, and on an RSU with a new socket. Jitter takes a quarter off an RSU's interval.
    vehicleSyncs: (vehicles * MONTH) / vehicleInterval + anchoredVehicles * renewalsEach,
    rsuSyncs: rsus * (MONTH / (0.75 * LIVE_SYNC_INTERVAL) + 2 * renewalsEach),
    connections: rsus * (MONTH / LINK_LIFETIME + renewalsEach),
  };
}
