import type { DirectoryStatus } from '../../../protocol/api/status.ts';
import { DEVICE_STATUSES, DIRECTORY_NAMES, RSU_STATES } from '../../../protocol/api/terms.ts';
import { deviceId, KINDS, type Kind } from '../../../protocol/core/ids.ts';
import { SECOND } from '../../../protocol/core/limits.ts';
import { COUNTED_REPORTS } from '../../limits.ts';
import { clonesIn, surveyHubs } from '../../objects/clients/hubs.ts';
import type { Rta } from '../../platform/deployment.ts';
import { causeOf, log } from '../../platform/log.ts';
import { changeTimes } from '../../registry/change-log.ts';
import { countOpenReports, countStates } from './overview.ts';
import { statusOf } from './status.ts';

/** Labels in Prometheus's syntax, and a value. Label values are fixed words or IDs, so none needs escaping. */
type Sample = readonly [labels: string, value: number];

function gauge(name: string, help: string, samples: readonly Sample[]): string {
  const lines = samples.map(([labels, value]) => `sakmp_${name}${labels && `{${labels}}`} ${value}\n`);
  return `# HELP sakmp_${name} ${help}\n# TYPE sakmp_${name} gauge\n${lines.join('')}`;
}

/** The RTA's gauges as Prometheus text. It reads a few rows from D1, and from each hub two bits an RSU. */
export async function metricsOf(rta: Rta): Promise<string> {
  const { db, env } = rta;
  const status = await statusOf(rta);
  const newest = { vehicle: status.vehicles.version, rsu: status.rsus.version };
  const [survey, open] = await Promise.all([
    // A hub in trouble must not take the other gauges with it.
    surveyHubs(env, (hub) => hub.census(newest, [])).catch((error: unknown) => {
      log('warn', 'census-failed', { cause: causeOf(error) });
    }),
    countOpenReports(db),
  ]);
  const now = Date.now();
  const secondsSince = (time: number): number => Math.max(0, now - time) / SECOND;
  const ageOfNext = async (kind: Kind, held: number): Promise<number> =>
    secondsSince((await changeTimes(db, kind, [held + 1])).get(held + 1) ?? now);
  const slowest = (kind: Kind): number =>
    Math.min(newest[kind], ...(survey?.answers ?? []).flatMap(({ oldest }) => oldest[kind] ?? []));
  const each = (value: (directory: DirectoryStatus, kind: Kind) => number | Promise<number>): Promise<Sample[]> =>
    Promise.all(
      KINDS.map(async (kind): Promise<Sample> => {
        const name = DIRECTORY_NAMES[kind];
        return [`directory="${name}"`, await value(status[name], kind)];
      }),
    );
  const [headAge, versions, unsigned, publicationLag, halted, versionsBehind, rsuLag] = await Promise.all([
    each(({ signed }) => secondsSince(signed ? Date.parse(signed) : 0)),
    each(({ version }) => version),
    each(({ logged, version }) => Math.max(0, logged - version)),
    each(({ logged, version }, kind) => (logged > version ? ageOfNext(kind, version) : 0)),
    each((directory) => Number(directory.halted !== null)),
    each(({ version }, kind) => version - slowest(kind)),
    each(({ version }, kind) => (slowest(kind) < version ? ageOfNext(kind, slowest(kind)) : 0)),
  ]);
  const devices = Object.values(DIRECTORY_NAMES).flatMap((name) =>
    DEVICE_STATUSES.map((state): Sample => [`directory="${name}",status="${state}"`, status[name][state]]),
  );
  const feed = survey && countStates(survey.live, survey.answers);
  const states = feed ? RSU_STATES.map((state): Sample => [`state="${state}"`, feed[state]]) : [];
  const clones = survey ? clonesIn(survey.live, survey.answers) : [];
  const { keyEpoch, expires } = rta.signer.certificate;
  return [
    gauge('head_age_seconds', 'The age of the newest signed head.', headAge),
    gauge('directory_version', 'The newest signed version.', versions),
    gauge('publication_lag_versions', 'Changes that are logged and not signed.', unsigned),
    gauge('publication_lag_seconds', 'The age of the oldest change that is not signed.', publicationLag),
    gauge('sequencer_halted', '1 while the sequencer refuses to sign.', halted),
    gauge('devices', 'Devices by status.', devices),
    gauge('hubs_up', '1 if every hub answered. If not, the RSU gauges are left out.', [['', Number(!!survey)]]),
    gauge('rsus', 'Active RSUs by the state of their feed.', states),
    gauge('rsu_lag_versions', 'Versions that the slowest connected RSU lacks.', survey ? versionsBehind : []),
    gauge('rsu_lag_seconds', 'The age of the oldest change that a connected RSU lacks.', survey ? rsuLag : []),
    gauge(
      'possible_clone',
      '1 for each RSU whose key two devices have used at once.',
      clones.map((slot) => [`rsu="${deviceId('rsu', slot)}"`, 1]),
    ),
    gauge('open_reports', `Reports that await a decision, up to ${COUNTED_REPORTS}.`, [['', open]]),
    gauge('online_key_epoch', 'The epoch of the online key.', [['', keyEpoch]]),
    gauge('online_key_expiry_timestamp_seconds', 'When the online key stops signing.', [['', expires / SECOND]]),
  ].join('');
}
