import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { journalFrame } from '../../../../../client/device/uplink/directory/tree/journal.ts';
import { decodeRecord, encodeRecord } from '../../../../../client/device/uplink/storage/records.ts';
import { Obu, Rsu } from '../../../../../client/index.ts';
import { Reader } from '../../../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../../../protocol/core/errors.ts';
import { codeOf } from '../../../../support/outcome.ts';
import { newRoad } from '../../../../support/road.ts';
import { check, EDITS, mutate, PATIENCE, SEED } from '../../../../support/trials.ts';
import { filesOf, storageWith } from '../directory/rig.ts';

/** A device that has a file of every kind, and has stored the revocation of `gone`. */
async function newFolder(kind) {
  const road = await newRoad({ seed: SEED });
  const [rsu, car, other] = [await road.rsu(), await road.vehicle(), await road.vehicle()];
  const gone = await (kind === 'rsu' ? road.vehicle() : road.rsu());
  await road.goOffline();
  await road.air.until(car.requestKey(other.id, rsu.at));
  await road.revoke(gone, rsu, car);
  await rsu.report(other.id);
  await road.close();
  road.rta.online = true;
  const files = await filesOf((kind === 'rsu' ? rsu : car).options.storage);
  const open = async (changed) => {
    const storage = await storageWith({ ...files, ...changed });
    await storage.close();
    return (kind === 'rsu' ? Rsu : Obu).open({ ...road.rta.link, storage });
  };
  return { files, open, gone: gone.id };
}

/** Damage under a checksum that fits it, so that it reaches the decoder behind. Pieces and pages have no checksum. */
function resealed(name, bytes, edits) {
  if (/\.\d+$|^bulletins$/.test(name)) return mutate(bytes, edits);
  if (!name.endsWith('journal')) return encodeRecord(name, mutate(decodeRecord(name, bytes), edits));
  const [reader, deltas] = [new Reader(bytes, name), []];
  while (reader.remaining > 0) deltas.push(decodeRecord('journal', reader.bytes(reader.u32())));
  const chosen = edits[0].value % deltas.length;
  return Buffer.concat(deltas.map((delta, at) => journalFrame(at === chosen ? mutate(delta, edits) : delta)));
}

test.for(['rsu', 'vehicle'])(
  'damage to any file of a device (%s) revives no key, and a sync mends it',
  PATIENCE,
  async (kind) => {
    const { files, open, gone } = await newFolder(kind);
    expect(Object.keys(files)).toContain(kind === 'rsu' ? 'reports' : 'proofs');
    for (const [name, bytes] of Object.entries(files)) {
      await check(EDITS, 3, async (edits) => {
        const device = await open({ [name]: mutate(bytes, edits) });
        const lookUp = () => codeOf(() => device.uplink.mirror.keyOf(gone));
        expect(['peer-revoked', 'directory-stale'], name).toContain(lookUp());
        await device.sync();
        expect(lookUp(), name).toBe('peer-revoked');
        await device.close();
      });
    }
  },
);

test.for(['rsu', 'vehicle'])(
  'nonsense under a sound checksum (%s) is refused with a code or left out',
  PATIENCE,
  async (kind) => {
    const { files, open, gone } = await newFolder(kind);
    for (const name of Object.keys(files).filter((each) => !each.endsWith('.copy'))) {
      await check(fc.noBias(EDITS), 15, async (edits) => {
        const device = await open({ [name]: resealed(name, files[name], edits) }).catch((error) => error);
        if (device instanceof Error) {
          // Only what no sync can bring back may keep a device from starting.
          expect(device, name).toBeInstanceOf(SakmpError);
          expect(['device', 'key'], device.message).toContain(name);
          return;
        }
        expect(device.uplink.mirror.peek(gone), name).toBeUndefined();
        await device.close();
      });
    }
  },
);

test.for([0, 0xff])('a stored key that is out of range (all bytes %i) is refused with its cause', async (byte) => {
  const { open } = await newFolder('vehicle');
  const key = encodeRecord('key', Uint8Array.of(0, ...new Uint8Array(32).fill(byte)));
  await expect(open({ key })).rejects.toMatchObject({
    code: 'malformed',
    message: expect.stringContaining('not a P-256 private key'),
  });
});
