export { fileStorage } from './file-storage.ts';
export { nativeCrypto } from './native-crypto.ts';
export { defaultCrypto } from './openssl-crypto.ts';
export { type Pkcs11Anchor, type Pkcs11Options, pkcs11Anchor } from './pkcs11/anchor.ts';
export { type UdpOptions, type UdpTransport, udpTransport } from './udp.ts';
