/** Where a frame goes or came from. Only the transport knows what it means; for UDP it is `HOST:PORT`. */
export type Address = string;

/** A datagram link. It may lose, repeat and reorder frames, which are at most 1,400 bytes. */
export interface Transport {
  /** Called once. From then on, hand every frame of another device to `receive`, and no echo of its own broadcasts. */
  listen(receive: (frame: Uint8Array, from: Address) => void): void;
  /** Sends without waiting for an answer. A failure counts as a lost frame, unless its code is `invalid-argument`. */
  send(frame: Uint8Array, to: Address): void | Promise<void>;
  /** Sends to everyone in range. Needed for signed broadcasts; groups use it when it is there. */
  broadcast?(frame: Uint8Array): void | Promise<void>;
  close(): void | Promise<void>;
}
