import { readdirSync, readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { readDevices } from '../../client/operator/fleet/device-file.ts';
import { readList } from '../../client/operator/fleet/lists/list-file.ts';
import { Reader } from '../../protocol/core/bytes.ts';
import { SakmpError } from '../../protocol/core/errors.ts';
import { check, hostile, PATIENCE } from '../support/trials.ts';
import { FORMATS } from './formats.ts';

const hex = (bytes) => Buffer.from(bytes).toString('hex');

async function outcomeOf(action) {
  try {
    return { value: await action() };
  } catch (error) {
    if (!(error instanceof SakmpError) || error.code === 'internal') throw error;
    return undefined;
  }
}

/** Counts the reads of every Reader and the bytes that they hand out, which is what decoders loop and allocate by. */
function meterReads() {
  const meter = { work: 0 };
  for (const name of ['u8', 'u16', 'u32', 'u48', 'peek', 'bytes']) {
    const original = Reader.prototype[name];
    Reader.prototype[name] = function (count) {
      const result = original.call(this, count);
      meter.work += 1 + (result.length ?? 0);
      return result;
    };
    onTestFinished(() => {
      Reader.prototype[name] = original;
    });
  }
  return meter;
}

test('every decoder that protocol/ exports is fuzzed', () => {
  const folder = new URL('../../protocol/', import.meta.url);
  const names = readdirSync(folder, { recursive: true })
    .filter((path) => path.endsWith('.ts'))
    .map((path) => readFileSync(new URL(path, folder), 'utf8'))
    .flatMap((text) => [...text.matchAll(/^export (?:async )?(?:function\*?|const) ((?:decode|read|open)[A-Z]\w*)/gm)])
    .map(([, name]) => name);
  expect(names).toContain('decodeHead');
  // A key's spellings are fuzzed as part of a fleet file, below.
  const missing = names.filter((name) => !(name in FORMATS) && name !== 'readKey');
  expect(missing, 'Add these to test/protocol/formats.ts').toEqual([]);
});

test.for(Object.keys(FORMATS))(
  '%s refuses with a code or accepts the one encoding, in work bounded by its input',
  PATIENCE,
  async (name) => {
    const { samples, decode, encode, runs = 300 } = FORMATS[name];
    for (const sample of samples) await decode(sample);
    const meter = meterReads();
    await check(hostile(samples), runs, async (bytes) => {
      const allocated = process.memoryUsage().arrayBuffers;
      meter.work = 0;
      const accepted = await outcomeOf(() => decode(bytes));
      // A nested format is read once at each of up to three levels.
      expect(meter.work).toBeLessThanOrEqual(4 * bytes.length + 16);
      expect(process.memoryUsage().arrayBuffers - allocated).toBeLessThan(16 * bytes.length + 2 ** 18);
      if (accepted && encode) expect(hex(await encode(accepted.value))).toBe(hex(bytes));
      else if (accepted) expect(samples.map(hex)).toContain(hex(bytes));
    });
  },
);

test('a fleet file gives a refusal with a code, or no more rows than it has bytes', PATIENCE, async () => {
  const key = '036b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296';
  const csv = `public key,label,plate,lat,lon\r\n${key},"a, ""b""",SBA1234A,1.3,103.8\r\n`;
  const lines = `${JSON.stringify({ publicKey: key, plate: 'SBA1234A', position: { lat: 1, lon: 2 } })}\n`;
  const samples = [
    Buffer.from(csv),
    Buffer.from(`\uFEFF${csv}`, 'utf16le'),
    Buffer.from(lines),
    Buffer.from(`${key}\n`),
  ];
  const rowsOf = async (bytes) => (await Array.fromAsync(readDevices(new Blob([bytes]), 'vehicle', []))).flat();
  for (const sample of samples) expect(await rowsOf(sample)).toMatchObject([{ device: { key: expect.any(String) } }]);
  await check(hostile(samples), 200, async (bytes) => {
    for (const read of [rowsOf, async () => (await readList(new Blob([bytes]))).entries]) {
      expect((await outcomeOf(() => read(bytes)))?.value.length ?? 0).toBeLessThanOrEqual(bytes.length);
    }
  });
});
