import { SakmpError } from '../../protocol/core/errors.ts';
import { HASH_BYTES, KEY_BYTES } from '../../protocol/core/limits.ts';
import { type CryptoProvider, TAG_BYTES } from '../../protocol/crypto/provider.ts';
import { SCALAR_BYTES } from '../../protocol/crypto/scalar.ts';

// Every foreign call of sakmp. OpenSSL sees no memory of a caller's: bytes are copied through buffers of fixed lengths.
// Each thread has one set of OpenSSL's objects. No secret stays in them, or in a buffer, beyond the call that brought it.

type Pointer = bigint | null;
type Foreign<Result> = (...values: (Pointer | Uint8Array | Int32Array | number | string)[]) => Result;
type Objects = Readonly<
  Record<'group' | 'generator' | 'P' | 'sum' | 'first' | 'second' | 'pool' | 'context' | 'digest' | 'mac', Pointer>
>;

const NID_P256 = 415;
const BN_FLG_CONSTTIME = 4;
const [GET_TAG, SET_TAG] = [0x10, 0x11];
const NONCE_BYTES = 12;
const COMPRESSED = 2;
/** Public keys that are kept decompressed, which saves a quarter of a verification: a crowded road's, in 1 MB. */
const KEPT_POINTS = 2048;
/** A `SHA256_CTX` is a flat structure of 112 bytes on every platform. */
const HASH_STATE_BYTES = 128;
/** A whole frame. Longer texts pass in parts. */
const TEXT_BYTES = 2048;

/** A library as koffi loads it. Spelled out, so that the types hold without that optional package. */
export interface Library {
  func(definition: string): Foreign<unknown>;
}

/** P-256, AES-256-GCM and SHA-256 on bytes. Points are compressed, scalars and keys have 32 bytes, and nonces 12. */
export interface OpenSsl extends Required<Pick<CryptoProvider, 'hashChain' | 'hmacInto'>> {
  /** `k·P`, or `k·G` with no point, in constant time. Undefined if P is invalid. */
  multiply(k: Uint8Array, point?: Uint8Array): Uint8Array | undefined;
  /** `a·G + b·P` for public scalars. Undefined if P is invalid or the sum is at infinity. */
  combine(a: Uint8Array, b: Uint8Array, point: Uint8Array): Uint8Array | undefined;
  /** Seals `input`, or opens it and gives undefined if its tag is wrong. */
  gcm(
    seals: boolean,
    key: Uint8Array,
    nonce: Uint8Array,
    input: Uint8Array,
    header: Uint8Array,
  ): Uint8Array | undefined;
}

/** Binds to the OpenSSL in `library`. Throws if a function is missing. */
export function bindOpenSsl(library: Library): OpenSsl {
  const bind = <Result = number>(definition: string): Foreign<Result> => library.func(definition) as Foreign<Result>;
  const clearErrors = bind<void>('void ERR_clear_error()');
  const generatorOf = bind<Pointer>('void *EC_GROUP_get0_generator(void *)');
  const readNumber = bind<Pointer>('void *BN_bin2bn(void *, int, void *)');
  const flagNumber = bind<void>('void BN_set_flags(void *, int)');
  const clearNumber = bind<void>('void BN_clear(void *)');
  const newPoint = bind<Pointer>('void *EC_POINT_new(void *)');
  const freePoint = bind<void>('void EC_POINT_clear_free(void *)');
  const copyPoint = bind('int EC_POINT_copy(void *, void *)');
  const readPoint = bind('int EC_POINT_oct2point(void *, void *, void *, size_t, void *)');
  const writePoint = bind('size_t EC_POINT_point2oct(void *, void *, int, void *, size_t, void *)');
  const multiplyPoint = bind('int EC_POINT_mul(void *, void *, void *, void *, void *, void *)');
  const startCipher = bind('int EVP_CipherInit_ex(void *, void *, void *, void *, void *, int)');
  const updateCipher = bind('int EVP_CipherUpdate(void *, void *, void *, void *, int)');
  const finishCipher = bind('int EVP_CipherFinal_ex(void *, void *, void *)');
  const controlCipher = bind('int EVP_CIPHER_CTX_ctrl(void *, int, int, void *)');
  const startMac = bind('int HMAC_Init_ex(void *, void *, int, void *, void *)');
  const updateMac = bind('int HMAC_Update(void *, void *, size_t)');
  const finishMac = bind('int HMAC_Final(void *, void *, void *)');
  const resetMac = bind('int HMAC_CTX_reset(void *)');
  const startHash = bind('int SHA256_Init(void *)');
  const updateHash = bind('int SHA256_Update(void *, void *, size_t)');
  const finishHash = bind('int SHA256_Final(void *, void *)');

  const buffer = (length: number): Uint8Array => new Uint8Array(new ArrayBuffer(length));
  const [secret, iv, tag] = [buffer(SCALAR_BYTES), buffer(NONCE_BYTES), buffer(TAG_BYTES)];
  const [octets, text, written] = [buffer(KEY_BYTES), buffer(TEXT_BYTES), new Int32Array(buffer(4).buffer)];
  const [hash, salted] = [buffer(HASH_STATE_BYTES), buffer(HASH_STATE_BYTES)];

  function demand<Value>(value: Value, what: string): Value {
    if (value) return value;
    clearErrors();
    throw new SakmpError('internal', `OpenSSL could not ${what}. Set SAKMP_NO_OPENSSL=1 to use node:crypto.`);
  }

  function fill(target: Uint8Array, bytes: Uint8Array, what: string): Uint8Array {
    if (bytes.length !== target.length) {
      throw new SakmpError('invalid-argument', `A ${what} has ${target.length} bytes, and this has ${bytes.length}.`);
    }
    target.set(bytes);
    return target;
  }

  let objects: Objects | undefined;
  const frees: (() => void)[] = [];
  const spelling = Buffer.alloc(KEY_BYTES);
  const kept = new Map<string, Pointer>();

  function make(maker: string, freer: string, ...values: (Pointer | number | string)[]): Pointer {
    const [create, free] = [bind<Pointer>(`void *${maker}`), bind<void>(`void ${freer}(void *)`)];
    const pointer = demand(create(...values), `run ${maker}`);
    frees.unshift(() => free(pointer));
    return pointer;
  }

  function release(): void {
    objects = undefined;
    for (const point of kept.values()) freePoint(point);
    kept.clear();
    for (const free of frees.splice(0)) free();
  }

  function open(): Objects {
    // A worker thread ends before its process does. A later listener that still computes gets new objects.
    process.once('exit', release);
    const group = make('EC_GROUP_new_by_curve_name(int)', 'EC_GROUP_free', NID_P256);
    const point = (): Pointer => make('EC_POINT_new(void *)', 'EC_POINT_clear_free', group);
    const number = (): Pointer => make('BN_new()', 'BN_clear_free');
    const [first, second, pool] = [number(), number(), make('BN_CTX_new()', 'BN_CTX_free')];
    for (const scalar of [first, second]) flagNumber(scalar, BN_FLG_CONSTTIME);
    const cipher = make('EVP_CIPHER_fetch(void *, const char *, void *)', 'EVP_CIPHER_free', null, 'AES-256-GCM', null);
    const context = make('EVP_CIPHER_CTX_new()', 'EVP_CIPHER_CTX_free');
    demand(startCipher(context, cipher, null, null, null, 1) === 1, 'start AES-GCM');
    const digest = make('EVP_MD_fetch(void *, const char *, void *)', 'EVP_MD_free', null, 'SHA256', null);
    const mac = make('HMAC_CTX_new()', 'HMAC_CTX_free');
    const generator = demand(generatorOf(group), 'find the generator');
    objects = { group, generator, P: point(), sum: point(), first, second, pool, context, digest, mac };
    return objects;
  }

  function load(number: Pointer, bytes: Uint8Array): Pointer {
    const loaded = readNumber(fill(secret, bytes, 'scalar'), SCALAR_BYTES, number);
    secret.fill(0);
    return demand(loaded, 'read a scalar');
  }

  /** False for a wrong length or prefix, an x that is not below p, and a point off the curve. */
  function read({ group, pool }: Objects, bytes: Uint8Array, point: Pointer): boolean {
    if (bytes.length !== KEY_BYTES) return false;
    const isValid = readPoint(group, point, fill(octets, bytes, 'point'), KEY_BYTES, pool) === 1;
    octets.fill(0);
    if (!isValid) clearErrors();
    return isValid;
  }

  function keptPoint(held: Objects, bytes: Uint8Array): Pointer | undefined {
    if (bytes.length !== KEY_BYTES) return undefined;
    spelling.set(bytes);
    const name = spelling.toString('latin1');
    const known = kept.get(name);
    if (known) return known;
    const point = demand(newPoint(held.group), 'make a point');
    if (!read(held, bytes, point)) return void freePoint(point);
    for (const [oldest, itsPoint] of kept) {
      if (kept.size < KEPT_POINTS) break;
      kept.delete(oldest);
      freePoint(itsPoint);
    }
    kept.set(name, point);
    return point;
  }

  /** Undefined at infinity, which is written as one byte. */
  function write(group: Pointer, point: Pointer, pool: Pointer): Uint8Array | undefined {
    const size = writePoint(group, point, COMPRESSED, octets, KEY_BYTES, pool);
    const bytes = size === KEY_BYTES ? octets.slice() : undefined;
    octets.fill(0);
    demand(bytes || size === 1, 'write a point');
    return bytes;
  }

  /** Copies the first `length` bytes of `input` to `text`, part by part, for `take`, which says whether it succeeded. */
  function inParts(input: Uint8Array, length: number, take: (count: number, start: number) => boolean): void {
    for (let start = 0; start < length; start += TEXT_BYTES) {
      const count = Math.min(TEXT_BYTES, length - start);
      text.set(count === input.length ? input : input.subarray(start, start + count));
      const isDone = take(count, start);
      text.fill(0, 0, count);
      demand(isDone, 'take a text');
    }
  }

  return {
    multiply(k, point) {
      const held = objects ?? open();
      const { group, generator, P, sum, first } = held;
      if (point && !read(held, point, P)) return undefined;
      try {
        // One scalar alone takes the constant-time path on every processor. With no pool, OpenSSL wipes its temporaries.
        const scalar = load(first, k);
        const result = point
          ? multiplyPoint(group, sum, null, P, scalar, null)
          : multiplyPoint(group, sum, scalar, null, null, null);
        demand(result === 1, 'multiply');
        return write(group, sum, null);
      } finally {
        clearNumber(first);
        demand(copyPoint(sum, generator) === 1, 'forget a point');
      }
    },
    combine(a, b, point) {
      const held = objects ?? open();
      const { group, sum, first, second, pool } = held;
      const P = keptPoint(held, point);
      if (!P) return undefined;
      demand(multiplyPoint(group, sum, load(first, a), P, load(second, b), pool) === 1, 'multiply');
      return write(group, sum, pool);
    },
    gcm(seals, key, nonce, input, header) {
      const length = seals ? input.length : input.length - TAG_BYTES;
      if (length < 0) return undefined;
      const { context } = objects ?? open();
      try {
        const [itsKey, itsNonce] = [fill(secret, key, 'key'), fill(iv, nonce, 'nonce')];
        demand(startCipher(context, null, null, itsKey, itsNonce, Number(seals)) === 1, 'take a key');
        const output = new Uint8Array(seals ? length + TAG_BYTES : length);
        inParts(header, header.length, (count) => updateCipher(context, null, written, text, count) === 1);
        inParts(input, length, (count, start) => {
          const isDone = updateCipher(context, text, written, text, count) === 1 && written[0] === count;
          output.set(text.subarray(0, count), start);
          return isDone;
        });
        if (seals) {
          const isDone = finishCipher(context, text, written) === 1;
          demand(isDone && controlCipher(context, GET_TAG, TAG_BYTES, tag) === 1, 'make a tag');
          output.set(tag, length);
          return output;
        }
        demand(
          controlCipher(context, SET_TAG, TAG_BYTES, fill(tag, input.subarray(length), 'tag')) === 1,
          'take a tag',
        );
        if (finishCipher(context, text, written) === 1) return output;
        output.fill(0);
        return void clearErrors();
      } finally {
        // The context is kept, so the schedule of a key of zeros takes the place of this key's.
        demand(startCipher(context, null, null, secret.fill(0), iv, 1) === 1, 'forget a key');
      }
    },
    hmacInto(key, message, output) {
      const { mac, digest } = objects ?? open();
      try {
        demand(startMac(mac, fill(secret, key, 'key'), HASH_BYTES, digest, null) === 1, 'take a key');
        inParts(message, message.length, (count) => updateMac(mac, text, count) === 1);
        demand(finishMac(mac, secret, null) === 1, 'finish an HMAC');
        output.set(secret);
      } finally {
        secret.fill(0);
        demand(resetMac(mac) === 1, 'forget a key');
      }
    },
    hashChain(salt, links) {
      try {
        demand(startHash(salted) === 1 && updateHash(salted, fill(tag, salt, 'salt'), tag.length) === 1, 'hash');
        fill(secret, links.subarray(0, HASH_BYTES), 'link');
        for (let start = HASH_BYTES; start < links.length; start += HASH_BYTES) {
          hash.set(salted);
          demand(updateHash(hash, secret, HASH_BYTES) === 1 && finishHash(secret, hash) === 1, 'hash');
          links.set(secret, start);
        }
      } finally {
        for (const used of [hash, salted, secret]) used.fill(0);
      }
    },
  };
}
