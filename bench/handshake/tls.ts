import 'reflect-metadata';
import { constants, KeyObject } from 'node:crypto';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { connect, createSecureContext, createServer, type SecureContextOptions, type TLSSocket } from 'node:tls';
import * as x509 from '@peculiar/x509';
import { type Contender, PAYLOAD, serveBatches } from '../rig/batch.ts';
import { check } from '../rig/measure.ts';

// The baseline of the `handshake` benchmark. It has a process of its own, so that it is never charged for sakmp's timers
// or garbage.

const P256 = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };

/** The cheapest mutual TLS 1.3 on P-256: one key share, AES-128, no intermediate, no chain sent and no ticket sealed. */
const SETTINGS: SecureContextOptions = {
  minVersion: 'TLSv1.3',
  ecdhCurve: 'prime256v1',
  ciphers: 'TLS_AES_128_GCM_SHA256',
  sigalgs: 'ecdsa_secp256r1_sha256',
  secureOptions: constants.SSL_OP_NO_TICKET,
};

async function credentials(): Promise<Record<'server' | 'client', SecureContextOptions>> {
  const newKeys = (): Promise<CryptoKeyPair> => crypto.subtle.generateKey(P256, true, ['sign', 'verify']);
  const authority = await newKeys();
  const extensions = [new x509.BasicConstraintsExtension(true, 0, true)];
  const ca = await x509.X509CertificateGenerator.createSelfSigned({
    name: 'CN=ca',
    keys: authority,
    signingAlgorithm: P256,
    extensions,
  });
  const issue = async (name: string): Promise<SecureContextOptions> => {
    const { publicKey, privateKey } = await newKeys();
    const leaf = {
      subject: `CN=${name}`,
      issuer: ca.subject,
      publicKey,
      signingKey: authority.privateKey,
      signingAlgorithm: P256,
    };
    const cert = (await x509.X509CertificateGenerator.create(leaf)).toString('pem');
    return {
      ...SETTINGS,
      ca: ca.toString('pem'),
      cert,
      key: KeyObject.from(privateKey).export({ type: 'pkcs8', format: 'pem' }),
    };
  };
  return { server: await issue('rsu'), client: await issue('vehicle') };
}

/** Both ends of mutual TLS on loopback, with their contexts made once. */
async function startTls(): Promise<Contender> {
  const { server: serverOptions, client } = await credentials();
  const secureContext = createSecureContext(client);
  const sockets: TLSSocket[] = [];
  let arrived = (_isAuthentic: boolean): void => {};
  const server = createServer({ ...serverOptions, requestCert: true, noDelay: true }, (socket) => {
    sockets.push(socket.on('error', () => {}).once('data', () => arrived(socket.authorized)));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  return {
    async handshake() {
      const socket = connect({ host: '127.0.0.1', port, servername: 'rsu', secureContext }).setNoDelay();
      sockets.push(socket);
      const isAuthentic = await new Promise<boolean>((resolve, reject) => {
        arrived = resolve;
        socket.on('error', reject).once('secureConnect', () => socket.write(PAYLOAD));
      });
      check(isAuthentic && socket.authorized && !socket.isSessionReused(), 'TLS did a full, mutual handshake');
    },
    hangUp: async () =>
      void (await Promise.all(sockets.splice(0).map((socket) => socket.closed || once(socket.destroy(), 'close')))),
  };
}

serveBatches(startTls());
