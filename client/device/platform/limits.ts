/** A call for random bytes costs the same for 4 as for this many, and a handshake needs a dozen. */
export const RANDOM_BATCH_BYTES = 1024;
