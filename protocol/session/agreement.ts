import type { Place } from '../core/place.ts';
import type { Binding } from '../parties/party.ts';
import type { Origin } from '../parties/statement.ts';
import type { Channel } from './channel.ts';

/** One key pool shared with a peer, as an exchange or a handover leaves it. */
export interface Agreement {
  readonly channel: Channel;
  /** The tags that frames to this side and to the peer carry. */
  readonly localTag: number;
  readonly remoteTag: number;
  readonly address: string;
  readonly peer: Binding;
  readonly peerPlace: Place | undefined;
  /** RSUs that handed this pool's secret on. They could forge its traffic, so it ends when one is revoked. */
  readonly vouchers: readonly Binding[];
  /** What the initiator signed in the exchange, which shows the next RSU that the vehicle was here. */
  readonly origin?: Origin | undefined;
  /** When the pool ends, on the scale of `Timers.elapsed`. */
  readonly expires: number;
}
