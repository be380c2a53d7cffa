// Makes docs/verification/vectors-passes.json: `npx node test/protocol/vectors/generate-passes.ts`.
import { p256 } from '@noble/curves/nist.js';
import { hexToBytes } from '@noble/hashes/utils.js';
import first from '../../../docs/verification/vectors.json' with { type: 'json' };
import { nobleCrypto } from '../../../protocol/crypto/noble.ts';
import { encodeParcel } from '../../../protocol/directory/parcel.ts';
import { signConsent } from '../../../protocol/handover/consent.ts';
import { encodeOrigin } from '../../../protocol/parties/statement.ts';
import { PERIOD } from '../../../protocol/pass/limits.ts';
import { namesOf, periodOf } from '../../../protocol/pass/names.ts';
import { createPassBroadcast, encodeIssue, signPass } from '../../../protocol/pass/pass.ts';
import { signPseudonymReport } from '../../../protocol/pass/report.ts';
import { markOf } from '../../../protocol/revocation/bulletin.ts';
import { nextPages } from '../../../protocol/revocation/page-builder.ts';
import { PageSet } from '../../../protocol/revocation/page-set.ts';
import { createBeacon, createWant, digestOf } from '../../../protocol/revocation/want.ts';
import { openTrust } from '../../../protocol/setup/trust.ts';
import { fixed, identity, keyPair, plain } from './generate.ts';

export async function generatePasses() {
  const authority = hexToBytes(first.authority);
  const { certificate } = openTrust(hexToBytes(first.trust.document), authority, nobleCrypto);
  const signer = { key: keyPair('online'), certificate };
  const pseudonymSecret = { authority, secret: fixed('pass secret', 32) };
  const holder = { slot: 5, generation: 2 };
  const time = first.time + 143 * PERIOD + 60_000;
  const names = namesOf(pseudonymSecret, holder, periodOf(time) - 1, periodOf(time) + 1);

  const privateKey = fixed('pass key', 32);
  const pass = await signPass(signer, names[1], p256.getPublicKey(privateKey));
  const c = { broadcast: fixed('pass c', 32), report: fixed('pass report c', 32), consent: fixed('consent c', 32) };
  const { keystore } = identity(authority, 'V-5', { privateKey }, c.broadcast);
  const payload = Uint8Array.of(1, 2, 3);
  const broadcast = await createPassBroadcast(authority, keystore, { pass, time, payload });
  const rsu = identity(authority, 'R-0', keyPair('rsu'), c.report).keystore;

  const removed = [
    { ...holder, version: 7, isReplaced: false, mark: markOf(7, 1) },
    { slot: 9, generation: 0, version: 8, isReplaced: true, mark: markOf(8, 1) },
  ].map((it) => ({ ...it, list: 'revocations', time }));
  const pages = await nextPages(signer, new PageSet(), removed, { kind: 'vehicle', version: 9, time }, pseudonymSecret);
  const want = new PageSet(pages).want(1, time);
  return plain({
    about: 'Test vectors for bulletins, passes and consents, on the keys and the trust document of vectors.json.',
    time,
    c,
    passes: { secret: pseudonymSecret.secret, ...holder, names, privateKey, payload, pass: pass.bytes, broadcast },
    issue: encodeIssue({ version: 6, passes: [pass] }),
    report: await signPseudonymReport(rsu, authority, { reporter: 'R-0', place: undefined, evidence: broadcast }),
    bulletin: {
      version: 9,
      removed: removed.map(({ slot, generation, version, isReplaced }) => ({ slot, generation, version, isReplaced })),
      pages: pages.map(({ bytes }) => bytes),
      want: createWant(false, want),
      beacon: createBeacon(false, digestOf(want)),
      parcel: encodeParcel({ deltas: [hexToBytes(first.directories.rsus.heartbeat)], pages: [pages[1].bytes] }),
    },
    consent: encodeOrigin(await signConsent(identity(authority, 'V-5', keyPair('vehicle'), c.consent), 'R-0', time)),
  });
}

if (import.meta.main) console.log(JSON.stringify(await generatePasses(), null, 2));
