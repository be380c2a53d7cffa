import { createECDH, createHash, createPrivateKey, createPublicKey } from 'node:crypto';
import { readDevices } from '../../../../client/operator/fleet/device-file.ts';
import { Fault } from '../../../../protocol/api/keys/fault.ts';

/** The P-256 key pair that `seed` names, in every spelling. OpenSSL makes them, so they owe nothing to the reader. */
export function pair(seed) {
  const scalar = createHash('sha256').update(`fleet ${seed}`).digest();
  const ecdh = createECDH('prime256v1');
  ecdh.setPrivateKey(scalar);
  const [point, short] = [ecdh.getPublicKey(), ecdh.getPublicKey(null, 'compressed')];
  const jwk = { kty: 'EC', crv: 'P-256', x: point.toString('base64url', 1, 33), y: point.toString('base64url', 33) };
  const privateJwk = { ...jwk, d: scalar.toString('base64url') };
  return {
    scalar,
    point,
    short,
    jwk,
    privateJwk,
    hex: point.toString('hex'),
    compressed: short.toString('hex'),
    fingerprint: createHash('sha256').update(short).digest('hex'),
    spki: (format) => createPublicKey({ key: jwk, format: 'jwk' }).export({ type: 'spki', format }),
    secret: (type, format, more) =>
      createPrivateKey({ key: privateJwk, format: 'jwk' }).export({ type, format, ...more }),
  };
}

/** A cell in quotes. */
export function quoted(text) {
  return `"${text.replaceAll('"', '""')}"`;
}

/** `content` as a stream of pieces of `size` bytes. */
export async function* inPieces(content, size = 65_536) {
  const bytes = Buffer.from(content);
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

/** What the reader makes of a file, or of several as `[name, content]`. */
export async function read(content, size, { kind = 'vehicle', ...options } = {}) {
  const result = { devices: [], faults: [], remarks: [], warnings: [] };
  const source = Array.isArray(content)
    ? content.map(([name, bytes]) => ({ name, bytes: inPieces(bytes) }))
    : inPieces(content, size);
  const onWarning = (text) => result.warnings.push(text);
  for await (const rows of readDevices(source, kind, result.remarks, { ...options, onWarning })) {
    for (const { device, ...spot } of rows) {
      if (device instanceof Fault) result.faults.push({ ...spot, ...device });
      else result.devices.push(device);
    }
  }
  return result;
}
