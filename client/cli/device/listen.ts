import { setTimeout as sleep } from 'node:timers/promises';
import { type Command, Option } from 'commander';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { SECOND } from '../../../protocol/core/limits.ts';
import type { Position } from '../../../protocol/core/place.ts';
import type { Device, DeviceOptions } from '../../device/device.ts';
import { Obu } from '../../device/obu.ts';
import type { Transport } from '../../device/radio/api/transport.ts';
import { Rsu } from '../../device/rsu.ts';
import { udpTransport } from '../../node/udp.ts';
import { position, wholeNumber } from '../core/arguments.ts';
import { FIRST_SYNC_WAIT } from '../core/limits.ts';
import { print } from '../core/output.ts';
import { command } from '../core/program.ts';
import { stopped, stopSignal } from '../core/stop.ts';
import { type EventPrinter, tellOfPeers, tellOfRta } from './events.ts';
import { deviceOptions, type FolderOptions, using, withFolderOptions, withPseudonymOptions } from './folder.ts';

/** The options that {@link withRadioOptions} adds. */
export interface RadioFlags extends FolderOptions {
  readonly at?: Position;
  readonly range?: number;
}

interface ListenFlags extends RadioFlags {
  readonly listen: string;
  readonly broadcast?: string[];
  readonly say?: string;
}

/** Adds the options of every command that meets other devices. `isFixed` says that it runs an RSU. */
export function withRadioOptions(target: Command, isFixed = false): Command {
  const at = new Option(
    '--at <lat,lon>',
    `where this device is${isFixed ? ' (default: its registered position)' : ''}`,
  );
  return withFolderOptions(target)
    .addOption(at.argParser(position).makeOptionMandatory(!isFixed))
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

/** Has an RSU hold --at against its registered position. With no --at it must learn that position, or it could check nobody. */
async function locate(rsu: Device, at: Position | undefined): Promise<void> {
  if (!at && rsu.registeredPosition) return;
  const failure = await rsu.checkPosition().catch((error: Error) => error);
  if (at || rsu.registeredPosition) return;
  const why = failure ? `none is stored. ${failure.message}` : 'the RTA has none registered.';
  throw new SakmpError('no-position', `Give --at LAT,LON: ${rsu.id} needs a position, and ${why}`);
}

/** Broadcasts about once a second, in no rhythm that could link two pseudonyms. A failure is told once. */
async function keepSaying(device: Device, text: string, signal: AbortSignal): Promise<void> {
  for (
    let told: string | undefined;
    !signal.aborted;
    await sleep(SECOND * (0.5 + Math.random()), undefined, { signal }).catch(() => undefined)
  ) {
    const failure = await device.broadcast(text).catch((error: SakmpError) => error);
    if (failure?.code === 'invalid-argument' || failure?.code === 'too-large') throw failure;
    if (failure && failure.code !== told)
      print({ event: 'warning', code: failure.code, message: failure.message }, `Warning: ${failure.message}`);
    told = failure?.code;
  }
}

/** Serves until a signal comes. Frames wait for a first try at the RTA, so that a revocation from the downtime counts. */
async function serve(open: (options: DeviceOptions) => Promise<Device>, flags: ListenFlags): Promise<void> {
  const signal = stopSignal();
  const options = deviceOptions(flags);
  const udp = await udpTransport(flags.listen, { broadcast: flags.broadcast });
  let held: Parameters<EventPrinter>[] | undefined = [];
  const transport: Transport = {
    ...udp,
    listen: (receive) => udp.listen((frame, from) => held || receive(frame, from)),
  };
  const tell: EventPrinter = (event, words) => (held ? held.push([event, words]) : print(event, words));

  const { at, range } = flags;
  await using(await open({ ...options, transport, position: at ?? 'registered', range }), async (device) => {
    tellOfPeers(device, tell);
    tellOfRta(device, tell);
    const located = device instanceof Rsu ? locate(device, at) : undefined;
    const patience = sleep(FIRST_SYNC_WAIT, undefined, { ref: false });
    const ready = Promise.race([Promise.all([catchUp(device), located]), patience]);
    await Promise.race([Promise.all([ready, at ?? located]), stopped(signal)]);
    const early = held ?? [];
    held = undefined;
    const { id } = device;
    const position = at ? undefined : device.registeredPosition;
    const where = position ? `, at its registered position ${position.lat},${position.lon}` : '';
    tell(
      { event: 'listening', id, address: udp.address, position },
      `${id} is listening on ${udp.address}${where}. Press Ctrl-C to stop.`,
    );
    for (const event of early) tell(...event);
    if (flags.say !== undefined) await keepSaying(device, flags.say, signal);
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
  const listener = withRadioOptions(command(program, name, summary, example), name === 'rsu');
  (name === 'rsu' ? listener : withPseudonymOptions(listener))
    .requiredOption('--listen <host:port>', 'the UDP address to serve on; port 0 picks a free one')
    .option(
      '--broadcast <host:port>',
      'where to send broadcasts and bulletins, such as 192.168.1.255:4700; may be repeated',
      (address: string, earlier: string[] = []) => [...earlier, address],
    )
    .option('--say <text>', 'sign and broadcast this about once a second; needs --broadcast')
    .action((flags: ListenFlags) => serve(open, flags));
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
