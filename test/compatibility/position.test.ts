import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { readPosition } from '../../client/device/uplink/identity/registration.ts';
import { fileStorage } from '../../client/node/index.ts';

test("an RSU's stored position opens whole", async () => {
  const storage = fileStorage(fileURLToPath(new URL('position/', import.meta.url)));
  expect(await readPosition(storage)).toEqual({ lat: -33.8567844, lon: 151.2152967 });
});
