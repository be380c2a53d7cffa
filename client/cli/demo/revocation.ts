import { Obu } from '../../device/obu.ts';
import { DEFAULT_WAIT } from '../core/limits.ts';
import type { Narrator } from './narrator.ts';
import { expected, refusalOf, until } from './narrator.ts';
import type { DemoDevice, DemoFleet, Sandbox } from './sandbox.ts';
import { along } from './sandbox.ts';

/** Why `hearer` refuses the sender's next broadcast. */
async function refusedBy(hearer: Obu, sender: DemoDevice<Obu>): Promise<string> {
  const refused = new Promise<string>((resolve) => {
    hearer.on('rejected', ({ code, address }) => address === sender.address && resolve(code));
  });
  return (await Promise.all([refused, sender.broadcast('Emergency vehicle: give way')]))[0];
}

/** The chapter in which a vehicle is revoked. */
export async function revoke(
  { gantry, bridge, car, van, bus }: DemoFleet,
  sandbox: Sandbox,
  tell: Narrator,
): Promise<void> {
  tell.chapter('Revocation');
  await tell.step(
    'restart',
    () => sandbox.startRta(),
    () => 'The RTA comes back.',
  );
  const { operator } = sandbox;
  await tell.step(
    'feed',
    () =>
      Promise.all(
        [gantry, bridge].map(async (rsu) => {
          await rsu.sync();
          rsu.follow();
          while ((await rsu.once('feed')).state !== 'live');
        }),
      ),
    () => 'Both RSUs join the live feed.',
  );
  await tell.step(
    'report',
    () => operator.reports(),
    ({ items: [report] }) =>
      `The operator sees the report on ${expected(report?.subject, car.id)}, backed by its own signature: ${expected(report?.backed, true)}.`,
  );
  const [{ session }] = await Promise.all([gantry.once('session'), car.connect(gantry.address)]);
  await tell.step(
    'believe',
    () => Promise.all([bus.once('broadcast'), car.broadcast('Emergency vehicle: give way')]),
    ([{ from, text }]) => `${expected(from, car.id)} is stolen, and ${bus.id} believes its "${text}".`,
  );
  sandbox.deaf.add(car);
  const informed = bus.once('revoked').then(() => performance.now());
  const start = performance.now();
  const { revocation } = await tell.step(
    'revoke',
    async () => {
      const revocation = operator.revoke(car.id, { reason: 'key-compromise' });
      return { revocation, reason: await Promise.race([session.closed, revocation.then(() => session.closed)]) };
    },
    ({ reason }) =>
      `From the operator's call to revoke ${car.id} until ${gantry.id} drops its live session: ${expected(reason, 'peer-revoked')}.`,
  );
  await tell.step(
    'bulletin',
    () => informed,
    (time) =>
      `${bus.id} has no internet link, and has it from an RSU's bulletin ${(time - start).toFixed(1)} ms after that call.`,
  );
  await tell.step(
    'disbelieve',
    () => refusedBy(bus, car),
    (code) => `${car.id} ignores the news and broadcasts on. ${bus.id} refuses it: ${expected(code, 'peer-revoked')}.`,
  );
  await tell.step(
    'confirm',
    async () => operator.awaitPropagation('vehicle', (await revocation).version, DEFAULT_WAIT),
    ({ confirmed, total }) => `${expected(confirmed, 2)} of ${total} RSUs confirm that they have stored it.`,
  );
  await tell.step(
    'refuse',
    () => Promise.all([refusalOf(car.connect(bridge.address)), refusalOf(van.connect(bridge.address))]),
    ([revoked, other]) =>
      `${bridge.id} refuses ${car.id} (${expected(revoked, 'peer-refused')}), while ${van.id} is ${expected(other, 'accepted')}.`,
  );
}

/** The chapter in which a vehicle names nobody, and is stopped just as fast. */
export async function hide({ gantry, bus }: DemoFleet, sandbox: Sandbox, tell: Narrator): Promise<void> {
  tell.chapter('Pseudonyms');
  const { operator } = sandbox;
  const taxi = await tell.step(
    'passes',
    () => sandbox.enrol('vehicle', (options) => Obu.enrol({ ...options, pseudonyms: true }), 'taxi', along(250)),
    ({ id }) => `A taxi enrols as ${id}, and gets a pass for every ten minutes of the next day.`,
  );
  const [heard] = await tell.step(
    'pseudonymous broadcast',
    () =>
      Promise.all([
        gantry.once('pseudonymous-broadcast'),
        bus.once('pseudonymous-broadcast'),
        taxi.broadcast('Braking'),
      ]),
    ([, { pseudonym, text }]) => `${bus.id} verifies its "${text}", and learns only the name ${pseudonym}.`,
  );
  await tell.step(
    'resolve',
    async () => {
      await gantry.reportPseudonym(heard);
      await gantry.sync();
      return operator.resolvePseudonym(heard.pseudonym, { reason: 'false brake warnings' });
    },
    ({ device }) =>
      `${gantry.id} reports that name. An admin gives a reason, and learns that it is ${expected(device.id, taxi.id)}.`,
  );
  sandbox.deaf.add(taxi);
  const { listed } = bus.bulletin('vehicle');
  await tell.step(
    'suspend',
    async () => {
      await Promise.all([
        operator.suspend(taxi.id, { reason: 'misbehaviour' }),
        until(() => bus.bulletin('vehicle').listed > listed),
      ]);
      return refusedBy(bus, taxi);
    },
    (code) =>
      `From the call to suspend ${taxi.id} until ${bus.id} refuses its passes: ${expected(code, 'peer-revoked')}.`,
  );
}
