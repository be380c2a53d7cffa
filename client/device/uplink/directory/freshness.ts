import { SakmpError } from '../../../../protocol/core/errors.ts';
import { CLOCK_TOLERANCE } from '../../../../protocol/core/limits.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { type Head, signerOf } from '../../../../protocol/directory/head.ts';
import type { Certificate } from '../../../../protocol/setup/certificate.ts';
import type { Clock } from '../../platform/clock.ts';
import type { Emit } from '../events.ts';
import { EXPIRY_CHECK, EXPIRY_WARNING_SHARE } from '../limits.ts';

function dates(head: Head, now: number): string {
  const [signed, clock] = [head.time, now].map((time) => new Date(time).toISOString());
  return `The ${head.kind} directory is dated ${signed} and this device's clock says ${clock}`;
}

/** Refuses a head that is past the offline limit, as `head-stale` if it just arrived or `directory-stale` if held. */
export function demandAge(head: Head, now: number, maxAge: number, code: 'head-stale' | 'directory-stale'): void {
  if (now - head.time <= maxAge) return;
  const remedy = code === 'head-stale' ? 'this source is not being updated' : 'sync the device';
  throw new SakmpError(code, `${dates(head, now)}, which is past the offline limit. If the clock is right, ${remedy}.`);
}

/** Refuses to start a session on a held head whose signer is cut off, or that is too old or too new for the clock. */
export function demandUsable(head: Head, certificate: Certificate | undefined, now: number, maxAge: number): void {
  if (head.time > now + CLOCK_TOLERANCE) throw new SakmpError('head-future', `${dates(head, now)}. Set the clock.`);
  demandAge(head, now, maxAge, 'directory-stale');
  if (!certificate || !attempt(() => signerOf(head, certificate, now))) {
    throw new SakmpError(
      'directory-stale',
      `The ${head.kind} directory was signed by an online key that no longer counts. Sync the device.`,
    );
  }
}

/** Raises `expiring` once, well before `head` reaches the offline limit. Returns a function that cancels that. */
export function watchExpiry({ kind, time }: Head, maxAge: number, clock: Clock, emit: Emit): () => void {
  const left = (): number => Math.ceil(time + maxAge * EXPIRY_WARNING_SHARE) - clock.now();
  const wait = (): (() => void) =>
    clock.after(Math.max(0, Math.min(left(), EXPIRY_CHECK)), () => {
      if (left() > 0) cancel = wait();
      else emit('expiring', { kind, expires: time + maxAge });
    });
  let cancel = wait();
  return () => cancel();
}
