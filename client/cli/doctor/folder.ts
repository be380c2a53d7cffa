import { access, constants } from 'node:fs/promises';
import { equalBytes } from '@noble/curves/utils.js';
import { DIRECTORY_NAMES } from '../../../protocol/api/terms.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { KINDS, kindOf } from '../../../protocol/core/ids.ts';
import { HOUR } from '../../../protocol/core/limits.ts';
import { openProof } from '../../../protocol/directory/proof.ts';
import type { Identity } from '../../device/uplink/identity/identity.ts';
import { keystoreFor, readKeys } from '../../device/uplink/identity/stored-key.ts';
import { EXPIRY_WARNING_SHARE } from '../../device/uplink/limits.ts';
import type { Settings } from '../../device/uplink/options.ts';
import { Rta } from '../../device/uplink/rta/rta.ts';
import type { Keystore } from '../../index.ts';
import { readWitness } from '../../operator/audit/witness.ts';
import { quoted } from '../core/output.ts';
import type { Checkup } from './checkup.ts';
import { fault, skipped, warning } from './checkup.ts';
import type { Published } from './deployment.ts';

/** Checks a device's folder, which may be in use. Nothing in it is changed. */
export async function checkFolder(
  checkup: Checkup,
  dir: string,
  { id, authority, publicKey }: Identity,
  settings: Settings,
  published: Published | undefined,
): Promise<void> {
  const { storage, crypto, maxAge } = settings;
  const sync = `Run "sakmp sync --dir ${quoted(dir)}".`;
  let keystore: Keystore | undefined;
  await checkup.check('disk', () =>
    access(dir, constants.W_OK).then(
      () => 'The folder can be written.',
      () =>
        warning(
          'The folder cannot be written, so what the device learns is lost when it stops. Check the disk and the owner.',
        ),
    ),
  );
  await checkup.check('key', async () => {
    const keys = await readKeys(settings);
    if (keys.length === 0) return skipped('The folder has no key. That is right only for a keystore of your own.');
    keystore = keystoreFor(settings, keys, publicKey);
    return 'It opens.';
  });
  await checkup.check('standing', async () => {
    const revoked = `The key of ${id} is not in the directory. An operator can see why with "sakmp show ${id}".`;
    if (published && keystore) {
      const holder = await new Rta(published.http.url, authority, keystore, settings).holderOf(keystore);
      return holder === id ? `${id} is active.` : fault(revoked);
    }
    if (!published || kindOf(id) !== 'rsu') return skipped('It needs the RTA and the key.');
    const bytes = await published.http.bytes({ path: `/v1/directories/rsus/proofs/${id}` });
    const { key } = openProof(bytes, id, { ...published, crypto, now: published.head.time }, Infinity);
    return key && equalBytes(key, publicKey) ? `${id} is active.` : fault(revoked);
  });
  const witnessState = await readWitness({ name: dir, storage }, authority, crypto).catch((error: unknown) =>
    error instanceof SakmpError ? error : Promise.reject(error),
  );
  for (const kind of KINDS) {
    const isProof = kind === 'vehicle' && kindOf(id) === 'vehicle';
    await checkup.check(isProof ? 'own proof' : `${kind} directory`, () => {
      if (witnessState instanceof SakmpError) throw witnessState;
      const head = witnessState.witnessed.find((seen) => seen.head.kind === kind)?.head;
      if (!head) return fault(`It is missing. ${sync}`);
      const [age, limit] = [Date.now() - head.time, maxAge[isProof ? 'proofs' : DIRECTORY_NAMES[kind]]];
      const held = `Version ${head.version} of epoch ${head.keyEpoch}, ${(age / HOUR).toFixed(1)} of ${limit / HOUR} hours old.`;
      if (age > limit) return fault(`${held} No session can rest on it. ${sync}`);
      const isBehind = age > limit * EXPIRY_WARNING_SHARE || head.keyEpoch < (published?.certificate.keyEpoch ?? 0);
      return isBehind ? warning(`${held} ${sync}`) : held;
    });
  }
}
