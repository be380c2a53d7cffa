import * as fc from 'fast-check';

const IS_SOAK = process.env.SOAK === '1';

/** The same in every CI run, new in every soak, and set by SEED to repeat one. */
export const SEED = Number(process.env.SEED ?? (IS_SOAK ? Date.now() % 2 ** 31 : 1));

/** How often to try something: `quick` times, or `factor` times that with SOAK=1. */
export const rounds = (quick, factor = 20) => (IS_SOAK ? quick * factor : quick);

/** Bits of `bytes` to flip: one in each byte, at each position in turn, or with SOAK=1 all of them. */
export function bitsOf(bytes) {
  const all = Array.from({ length: bytes.length * 8 }, (_, bit) => bit);
  return IS_SOAK ? all : all.filter((bit) => bit % 8 === (bit >>> 3) % 8);
}

/** The options of a test that takes longer with SOAK=1. */
export const PATIENCE = { timeout: rounds(120_000, 15) };

/** Checks a property. fast-check prints the seed of a failure. */
export function check(arbitrary, quick, predicate) {
  return fc.assert(
    fc.asyncProperty(arbitrary, async (value) => void (await predicate(value))),
    { seed: SEED, numRuns: rounds(quick) },
  );
}

/** Seeded values, for a trial whose steps build on each other and so cannot be shrunk. Name SEED in its title. */
export const draw = (arbitrary, quick) => fc.sample(arbitrary, { seed: SEED, numRuns: rounds(quick) });

/** One damaged copy of `bytes`. Runs of 0x00 and 0xff are what makes a count or a length extreme. */
function edit(bytes, { how, at, length, value, noise }) {
  const start = at % (bytes.length + 1);
  const [before, from] = [bytes.subarray(0, start), bytes.subarray(start)];
  const overwrite = (part) => [before, part.subarray(0, from.length), from.subarray(part.length)];
  const parts = {
    flip: () => overwrite(Uint8Array.of(from[0] ^ (1 << (value % 8)))),
    small: () => overwrite(Uint8Array.of(value % 5)),
    fill: () => overwrite(new Uint8Array(length).fill(value % 2 ? 0xff : 0)),
    noise: () => overwrite(noise),
    insert: () => [before, noise, from],
    drop: () => [before, from.subarray(length)],
    cut: () => [before],
    extend: () => [bytes, noise],
  }[how]();
  return new Uint8Array(Buffer.concat(parts));
}

const EDIT = fc.record({
  how: fc.constantFrom('flip', 'small', 'fill', 'noise', 'insert', 'drop', 'cut', 'extend'),
  // Most structure is near the start, which fast-check's leaning towards small numbers alone does not cover evenly.
  at: fc.noBias(fc.oneof(fc.nat(260), fc.nat(2 ** 20))),
  length: fc.integer({ min: 1, max: 6 }),
  value: fc.nat(255),
  noise: fc.uint8Array({ minLength: 1, maxLength: 8 }),
});

/** Up to three edits, for {@link mutate}. */
export const EDITS = fc.array(EDIT, { minLength: 1, maxLength: 3 });

/** `bytes` after some {@link EDITS}. */
export const mutate = (bytes, edits) => edits.reduce(edit, bytes);

/** Mutations of valid encodings, and now and then random bytes. */
export function hostile(samples, maxLength = 1300) {
  const mutated = fc.tuple(fc.constantFrom(...samples), EDITS).map(([sample, edits]) => mutate(sample, edits));
  return fc.oneof(
    { weight: 5, arbitrary: mutated },
    { weight: 1, arbitrary: fc.uint8Array({ maxLength, size: 'max' }) },
  );
}
