/**
 * A storage whose changes fail from number `faults.from` on, as on a full disk or after a power cut. The first to fail
 * lands `not`, `wholly`, or `partly`, which only an append can. `faults.changes` lists those tried.
 */
export function failing(storage, faults) {
  faults.changes = [];
  const through = (method) => async (name, bytes) => {
    const number = faults.changes.push({ method, name, length: bytes?.length ?? 0 }) - 1;
    if (!(number >= faults.from)) return storage[method](name, bytes);
    if (number === faults.from && faults.lands === 'wholly') await storage[method](name, bytes);
    if (number === faults.from && faults.lands === 'partly' && method === 'append') {
      await storage.append(name, bytes.subarray(0, bytes.length >> 1));
    }
    throw new Error('ENOSPC: no space left on device');
  };
  return { ...storage, write: through('write'), append: through('append'), remove: through('remove') };
}
