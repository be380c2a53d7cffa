import type { ExportOptions } from '../../operator/fleet/export.ts';
import type { Job } from '../data/job.ts';
import { DOWNLOAD_LIFETIME } from '../limits.ts';
import { count } from '../wording.ts';

/** Makes an export as a job, and saves it only when it is whole. */
export function download(
  job: Job,
  name: string,
  extension: string,
  make: (options: ExportOptions) => AsyncIterable<string>,
): Promise<void> {
  return job.run(async (options, tell) => {
    // As blobs, which the browser can move to disk.
    const pieces: Blob[] = [];
    const onProgress = (rows: number): void => tell(`Exporting: ${count(rows, 'row')} so far.`);
    for await (const text of make({ ...options, onProgress })) pieces.push(new Blob([text]));
    const link = document.createElement('a');
    link.href = URL.createObjectURL(new Blob(pieces, { type: 'application/octet-stream' }));
    link.download = `sakmp-${name}-${new Date().toISOString().slice(0, 10)}.${extension}`;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), DOWNLOAD_LIFETIME);
  });
}
