import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import type { Position } from '../../../protocol/place.ts';
import type { Device, DeviceOptions } from '../../device/device.ts';
import { Obu } from '../../device/obu.ts';
import type { Transport } from '../../device/radio/transport.ts';
import { Rsu } from '../../device/rsu.ts';
import { udpTransport } from '../../node/udp.ts';
import { position, wholeNumber } from '../arguments.ts';
import { command } from '../frame.ts';
import { FIRST_SYNC_WAIT } from '../limits.ts';
import { print } from '../output.ts';
import { stopped, stopSignal } from '../stop.ts';
import { type Tell, tellOfPeers, tellOfRta } from './events.ts';
import { deviceOptions, type FolderOptions, using, withFolderOptions } from './folder.ts';

/** The options that {@link withRadioOptions} adds. */
export interface RadioFlags extends FolderOptions {
  readonly at: Position;
  readonly range?: number;
}

/** Adds the options of every command that meets other devices. */
export function withRadioOptions(target: Command): Command {
  return withFolderOptions(target)
    .requiredOption('--at <lat,lon>', 'where this device is', position)
    .option('--range <metres>', 'refuse peers that claim to be further away (default: 1000)', wholeNumber(1));
}

/** Follows the RTA, and resolves once the device is up to date or knows that the RTA is away. */
async function catchUp(device: Device): Promise<void> {
  const settled = new Promise<void>((resolve) => {
    device.on('feed', ({ state }) => (state !== 'polling' || device instanceof Obu) && resolve());
  });
  device.follow();
  // Following repeats a failed sync and warns of it.
  await Promise.allSettled([device.sync(), settled]);
}

/** Serves until a signal comes. Frames wait for a first try at the RTA, so that a revocation from the downtime counts. */
async function serve(
  open: (options: DeviceOptions) => Promise<Device>,
  flags: RadioFlags & { listen: string },
): Promise<void> {
  const signal = stopSignal();
  const options = deviceOptions(flags);
  const udp = await udpTransport(flags.listen);
  let held: Parameters<Tell>[] | undefined = [];
  const transport: Transport = {
    ...udp,
    listen: (receive) => udp.listen((frame, from) => held || receive(frame, from)),
  };
  const tell: Tell = (event, words) => (held ? held.push([event, words]) : print(event, words));

  await using(await open({ ...options, transport, position: flags.at, range: flags.range }), async (device) => {
    tellOfPeers(device, tell);
    tellOfRta(device, tell);
    await Promise.race([catchUp(device), sleep(FIRST_SYNC_WAIT, undefined, { ref: false }), stopped(signal)]);
    const early = held ?? [];
    held = undefined;
    const { id } = device;
    tell(
      { event: 'listening', id, address: udp.address },
      `${id} is listening on ${udp.address}. Press Ctrl-C to stop.`,
    );
    for (const event of early) tell(...event);
    await stopped(signal);
  });
  print({ event: 'stopped' }, 'Stopped.');
}

function addListener(
  program: Command,
  name: string,
  summary: string,
  open: (options: DeviceOptions) => Promise<Device>,
): void {
  const example = `sakmp ${name} --dir ./${name} --listen 127.0.0.1:4700 --at 1.3521,103.8198`;
  withRadioOptions(command(program, name, summary, example))
    .requiredOption('--listen <host:port>', 'the UDP address to serve on; port 0 picks a free one')
    .action((flags: RadioFlags & { listen: string }) => serve(open, flags));
}

/** `sakmp rsu`. */
export function addRsu(program: Command): void {
  addListener(program, 'rsu', 'run a roadside unit, and print what it hears', (options) => Rsu.open(options));
}

/** `sakmp obu`. */
export function addObu(program: Command): void {
  addListener(program, 'obu', 'run a vehicle that others can call, and print what it hears', (options) =>
    Obu.open(options),
  );
}
