import type { Command } from 'commander';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { parseId } from '../../../protocol/core/ids.ts';
import { toText } from '../../../protocol/core/text.ts';
import { Obu } from '../../device/obu.ts';
import { formatAddress, parseAddress, resolveHost, udpTransport } from '../../node/udp.ts';
import { duration } from '../core/arguments.ts';
import { print } from '../core/output.ts';
import { command } from '../core/program.ts';
import { stopped, stopSignal } from '../core/stop.ts';
import { tellOfPeers } from './events.ts';
import { deviceOptions, openEither, using } from './folder.ts';
import { type RadioFlags, withRadioOptions } from './listen.ts';

interface SendFlags extends RadioFlags {
  readonly to: string;
  readonly peer?: string;
  readonly via?: string;
  readonly sign?: boolean;
  readonly stay?: boolean;
  readonly timeout?: number;
}

/** A name stands for its IPv4 address if it has one, as under --listen. One with no address fails when it is called. */
async function resolved(address: string): Promise<string> {
  const { host, port } = parseAddress(address);
  return formatAddress({ address: await resolveHost(host, 4).catch(() => host), port });
}

async function send(text: string, flags: SendFlags): Promise<void> {
  const { timeout, sign, stay } = flags;
  const [to, via] = await Promise.all([resolved(flags.to), flags.via === undefined ? undefined : resolved(flags.via)]);
  const peer = flags.peer === undefined ? undefined : parseId(flags.peer);
  const options = deviceOptions(flags);
  const transport = await udpTransport([to, via].some((address) => address?.startsWith('[')) ? '[::]:0' : '0.0.0.0:0');
  await using(await openEither({ ...options, transport, position: flags.at, range: flags.range }), async (device) => {
    if (via !== undefined && !(device instanceof Obu)) {
      throw new SakmpError('invalid-argument', 'An RSU holds every key itself. Leave out --via.');
    }
    const session = await device.connect(to, { peer, via, timeout });
    const { evidence } = await session.send(text, { sign, signedReceipt: sign });
    print(
      { event: 'acknowledged', from: device.id, peer: session.peer, ...(evidence && { evidence: toText(evidence) }) },
      `${session.peer} has acknowledged the text${evidence ? ' with a signed receipt' : ''}.`,
    );
    if (!stay) return;
    tellOfPeers(device, print);
    await Promise.race([session.closed, stopped(stopSignal())]);
  });
}

/** `sakmp send`. */
export function addSend(program: Command): void {
  const sending = command(
    program,
    'send <text>',
    'authenticate a device over UDP and send it an encrypted text; the RTA is not needed',
    'sakmp send --dir ./car --to 127.0.0.1:4700 --at 1.3521,103.8198 "Ice on the bridge"',
    'sakmp send --dir ./car --to 127.0.0.1:4701 --peer V-7 --via 127.0.0.1:4700 --at 1.3521,103.8198 "After you"',
  );
  withRadioOptions(sending)
    .requiredOption('--to <host:port>', "the peer's UDP address")
    .option('--peer <id>', 'the device to call, needed for a vehicle (default: any RSU)')
    .option(
      '--via <host:port>',
      'an RSU to ask for the key of the --peer vehicle (default: use a key proof that this device already has)',
    )
    .option('--sign', 'sign the text, and ask for a signed receipt')
    .option('--stay', 'keep the session afterwards, and print its events until it ends')
    .option('--timeout <time>', 'give up on a silent peer after this long (default: 9s)', duration)
    .action(send);
}
