import { p256 } from '@noble/curves/nist.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import type { VNode } from 'preact';
import { useJob } from '../data/job.ts';
import { Button } from '../parts/elements/button.tsx';
import { download } from './download.ts';

/** Nobody keeps the private halves, so nobody can speak as these vehicles. */
async function* sampleRows(): AsyncIterable<string> {
  yield 'plate,vin,label,public key\r\n';
  for (const [index, what] of ['car', 'van', 'bus', 'taxi', 'lorry'].entries()) {
    yield `TRIAL ${index + 1},SAMPLE0000000000${index + 1},Sample ${what},${bytesToHex(p256.keygen().publicKey)}\r\n`;
  }
}

/** Saves a small file that the import takes as it is. */
export function SampleFileButton(): VNode {
  const job = useJob();
  return (
    <Button icon="download" onClick={() => download(job, 'sample', 'csv', sampleRows)}>
      Sample file
    </Button>
  );
}
