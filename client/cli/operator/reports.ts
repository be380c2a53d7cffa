import { type Command, Option } from 'commander';
import type { FiledReport, ReportPage, ReportQuery } from '../../../protocol/api/reports.ts';
import { REPORT_STATUSES } from '../../../protocol/api/terms.ts';
import { parseId } from '../../../protocol/core/ids.ts';
import { wholeNumber } from '../core/arguments.ts';
import { operator } from '../core/connection.ts';
import { noteOption } from '../core/options.ts';
import { hint, print, table } from '../core/output.ts';
import { command } from '../core/program.ts';
import { positionText } from './list.ts';
import { type PagingOptions, printList, withNewestFirst } from './pages.ts';
import { type RemovalOptions, withRemovalOptions } from './propagation.ts';
import { printRemoval } from './removal.ts';

const HEADINGS = ['Report', 'Status', 'Subject', 'Reporter', 'Reason', 'Backed', 'Distance', 'Time', 'RSU misplaced'];

function rowOf({
  id,
  status,
  subject,
  reporter,
  reason,
  backed,
  distanceMetres,
  time,
  misplacedMetres,
}: FiledReport): string[] {
  const distance = distanceMetres === null ? '' : `${distanceMetres} m`;
  return [
    String(id),
    status,
    subject,
    reporter,
    reason,
    backed ? 'yes' : 'no',
    distance,
    time,
    misplacedMetres ? `${misplacedMetres} m` : '',
  ];
}

const UNBACKED = "Anyone can cause an unbacked report in a vehicle's name.";
const MISPLACED =
  'A misplaced RSU says that it is far from its registered position, so the vehicle may be honest. Check its --at. No threshold counts such a report.';

function cautions(reports: readonly FiledReport[]): string[] {
  return [
    ...(reports.some(({ backed }) => !backed) ? [UNBACKED] : []),
    ...(reports.some(({ misplacedMetres }) => misplacedMetres) ? [MISPLACED] : []),
  ];
}

function describe(report: FiledReport): string[] {
  const { distanceMetres, misplacedMetres } = report;
  const named = (id: string, ...details: (string | null)[]): string => [id, ...details].filter(Boolean).join(', ');
  const fields = {
    Report: String(report.id),
    Status: report.status,
    Reason: report.reason,
    Subject: named(report.subject, report.subjectPlate, report.subjectLabel),
    Reporter: named(report.reporter, report.reporterLabel),
    Backed: report.backed ? "yes, by the subject's own signature" : 'no',
    Time: report.time,
    Received: report.received,
    "RSU's place": positionText(report.position),
    'RSU misplaced': misplacedMetres && `${misplacedMetres} m from its registered position`,
    Claimed: positionText(report.claimed),
    Distance: distanceMetres !== null && `${distanceMetres} m`,
    "Subject's key": report.subjectKey,
    "Reporter's key": report.reporterKey,
    Evidence: report.evidence,
  };
  return table(Object.entries(fields).flatMap(([name, value]) => (value ? [[name, value]] : [])));
}

/** `sakmp reports`, with `list`, `show`, `revoke` and `dismiss`. */
export function addReports(program: Command): void {
  const reports = command(program, 'reports', "review the RSUs' reports", 'sakmp reports', 'sakmp reports dismiss 7');

  withNewestFirst(
    command(
      reports,
      { usage: 'list', isDefault: true },
      'list reports, newest first',
      'sakmp reports list --subject V-12',
    ),
  )
    .addOption(
      new Option('--status <status>', 'only reports with this status')
        .choices([...REPORT_STATUSES, 'all'])
        .default('open'),
    )
    .option('--subject <id>', 'only reports about this device', parseId)
    .action(async ({ status, subject, before: start, ...paging }: Omit<ReportQuery, 'limit'> & PagingOptions) => {
      const client = operator();
      const notes = new Set<string>();
      const page = async (before: number | undefined, limit: number): Promise<ReportPage> => {
        const found = await client.reports({ status, subject, before, limit });
        for (const caution of cautions(found.items)) notes.add(caution);
        return found;
      };
      await printList(
        { flag: '--before', start, page, headings: HEADINGS, row: rowOf, empty: 'No reports match.' },
        paging,
      );
      hint(...notes);
    });

  command(reports, 'show', 'show one report with its evidence', 'sakmp reports show 7')
    .argument('<report>', "the report's number", wholeNumber(1))
    .action(async (number: number) => {
      const report = await operator().report(number);
      print(report, ...describe(report));
      hint(...cautions([report]));
    });

  withRemovalOptions(
    command(reports, 'revoke', 'revoke the key that a report is about', 'sakmp reports revoke 7 --wait'),
  )
    .argument('<report>', "the report's number", wholeNumber(1))
    .action(async (report: number, options: RemovalOptions) => {
      await printRemoval(await operator().revokeReported(report, { note: options.note }), options);
    });

  command(reports, 'dismiss', 'close a report without acting on it', 'sakmp reports dismiss 7 --note "GPS fault"')
    .argument('<report>', "the report's number", wholeNumber(1))
    .addOption(noteOption())
    .action(async (report: number, options: { note?: string }) => {
      const dismissed = await operator().dismissReport(report, options);
      print(dismissed, `Report ${dismissed.id} on ${dismissed.subject} is dismissed.`);
    });
}
