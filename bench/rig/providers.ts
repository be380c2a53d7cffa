import type { CryptoProvider } from '../../client/index.ts';
import { nativeCrypto } from '../../client/node/index.ts';
import { defaultCrypto } from '../../client/node/openssl-crypto.ts';
import { type Figures, progress } from './measure.ts';

/**
 * The default provider's figures, with those of `node:crypto` under `nodeCrypto`. One runs after the other, so that
 * neither collects the other's garbage, and each takes turns with its baseline.
 */
export async function onBothProviders(
  measure: (crypto: CryptoProvider, isDefault: boolean) => Promise<Figures>,
): Promise<Figures> {
  const crypto = defaultCrypto();
  progress(`On ${crypto.name}…`);
  const figures = { provider: crypto.name, ...(await measure(crypto, true)) };
  if (crypto === nativeCrypto) return figures;
  progress(`On ${nativeCrypto.name}…`);
  return { ...figures, nodeCrypto: await measure(nativeCrypto, false) };
}
