import { expect, test } from 'vitest';
import { Timers } from '../../../../../client/device/radio/air/timers.ts';
import { MAX_SEEN_BROADCASTS } from '../../../../../client/device/radio/limits.ts';
import { SeenBroadcasts } from '../../../../../client/device/radio/signed/seen.ts';
import { isFresh } from '../../../../../protocol/frames/frame.ts';
import { FRESHNESS } from '../../../../../protocol/frames/limits.ts';
import { manualClock } from '../../uplink/directory/rig.ts';

function newSeen() {
  const clock = manualClock();
  const radio = { timers: new Timers(clock), now: clock.now, isFresh: (time) => isFresh(time, clock.now()) };
  return { clock, seen: new SeenBroadcasts(radio) };
}

test('no broadcast counts twice, through sweeps and beyond the capacity, and nothing is left at the end', async () => {
  const { clock, seen } = newSeen();
  const heard = [];
  for (let second = 0; second < 40; second++) {
    for (let count = 0; count < 2000; count++) {
      const said = [`V-${count % 200}`, clock.now() + Math.floor(count / 200)];
      expect(seen.refusal(...said) === undefined && seen.add(...said)).toBe(true);
      if (count % 97 === 0) heard.push(said);
    }
    await clock.advance(1000);
    expect(heard.filter((said) => !seen.refusal(...said))).toEqual([]);
  }
  expect(seen.refusal(...heard.at(-1))).toBe('message-replayed');
  await clock.advance(2 * FRESHNESS);
  expect(clock.timers.size).toBe(0);
});

test('a full table forgets its oldest and refuses that time from then on, but never one that is dated ahead', async () => {
  const { clock, seen } = newSeen();
  const start = clock.now();
  for (let count = 0; count < MAX_SEEN_BROADCASTS; count++) seen.add(`V-${count}`, start + 5);
  expect(seen.add('V-1', start + 6)).toBe(false);
  await clock.advance(10);
  expect(seen.add('V-1', start + 6)).toBe(true);
  expect([5, 6, 7].map((after) => seen.refusal('V-1', start + after))).toEqual([
    'message-late',
    'message-replayed',
    undefined,
  ]);
  expect(seen.refusal('V-0', start + 5)).toBe('message-late');
});
