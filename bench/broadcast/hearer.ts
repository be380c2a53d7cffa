import { Obu } from '../../client/index.ts';
import { fileStorage, nativeCrypto, udpTransport } from '../../client/node/index.ts';
import { check } from '../rig/measure.ts';

// The other process of the `broadcast` benchmark: `hearer.ts FOLDER PROVIDER` listens on loopback as the vehicle in that
// folder. At its start and for each message, it reports the broadcasts that it has verified and its milliseconds so far.

const [folder, provider] = process.argv.slice(2) as [string, string];
const transport = await udpTransport('127.0.0.1:0');
const crypto = provider === nativeCrypto.name ? nativeCrypto : undefined;
const car = await Obu.open({ storage: fileStorage(folder), transport, crypto });
check(car.cryptoProvider === provider, 'the hearer has the provider that is measured');
let heard = 0;
car.on('broadcast', () => heard++);

function report(): void {
  const { user, system } = process.cpuUsage();
  process.send?.({ address: transport.address, heard, cpu: (user + system) / 1000, time: performance.now() });
}

process.on('message', report).on('disconnect', () => process.exit());
report();
