import { SakmpError } from '../../../../protocol/core/errors.ts';

/**
 * Where a device keeps its state: a few hundred named blobs of up to a few megabytes. Names consist of lower-case
 * letters, digits, dots and dashes. Those that start with `key` hold the private key.
 */
export interface Storage {
  /** Takes the storage for this device alone, or throws `storage-locked`. */
  open(): Promise<void>;
  /** Set by `open` if the storage can only be read. A device then serves from it, and warns of this when it follows. */
  readonly unwritable?: SakmpError | undefined;
  /** A blob, or undefined if there is none. It also works before `open`, and changes nothing. */
  read(name: string): Promise<Uint8Array | undefined>;
  /** Replaces a blob. After a crash it is the old one or the new one; once this resolves, it is the new one. */
  write(name: string, bytes: Uint8Array): Promise<void>;
  /** Adds to the end of a blob that exists. A crash may leave a part of `bytes`; once this resolves, all are kept. */
  append(name: string, bytes: Uint8Array): Promise<void>;
  /** Removes a blob, if it exists. */
  remove(name: string): Promise<void>;
  /** The names of all blobs. */
  list(): Promise<string[]>;
  /** Finishes the writes under way and lets go of the storage, which can then be opened again. */
  close(): Promise<void>;
}

/** Gives a code to whatever a storage threw. */
export function storageError(error: unknown, place = "The device's storage"): SakmpError {
  if (error instanceof SakmpError) return error;
  const reason = error instanceof Error ? error.message : String(error);
  return new SakmpError('storage-failed', `${place} failed (${reason}). Check its free space and its permissions.`, {
    cause: error,
  });
}

/** What a storage throws when it is changed without being open. */
export function notOpen(): SakmpError {
  return new SakmpError('closed', "The device's storage is closed. Open the device again.");
}
