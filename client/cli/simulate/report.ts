import { html } from 'hono/html';
import type { Study, Summary } from '../../simulator/traffic/study.ts';
import type { Curve, Tick } from './chart.ts';
import { chart } from './chart.ts';
import { count, setting, span } from './figures.ts';
import type { MapAnimation } from './replay.ts';
import { replay } from './replay.ts';

/** Positions in the page, which keep it to a few megabytes. */
const MAX_FILM_PLACES = 300_000;

const STYLE = `
:root { color-scheme: dark; font: 15px/1.45 system-ui, sans-serif; color: #e7ebf2; background: #0e1219 }
body { max-width: 1320px; margin: 0 auto; padding: 24px }
h1 { font-size: 26px; margin: 0 } h2 { font-size: 15px; margin: 0 } p { margin: 4px 0 0; color: #9ca8bb }
section, dl div { background: #161b25; border: 1px solid #2a3242; border-radius: 10px; padding: 14px 16px; min-width: 0 }
dl, main, aside { display: grid; gap: 14px; margin: 14px 0 }
dl { grid-template-columns: repeat(auto-fit, minmax(220px, 1fr)) } aside { margin: 0 }
@media (min-width: 900px) { main { grid-template-columns: 2fr 1fr } }
dt, small { color: #9ca8bb; font-size: 13px } dd { margin: 0 } dd b { display: block; font-size: 28px }
.film { display: flex; flex-direction: column; gap: 8px } canvas { flex: 1 1 400px; width: 100%; min-height: 0 }
.row { display: flex; flex-wrap: wrap; gap: 8px; align-items: center; font-variant-numeric: tabular-nums }
#time { flex: 1; accent-color: #8ab2ff } #count { margin-left: auto } #clock { width: 5em; text-align: right }
button { font: inherit; color: inherit; background: #1e2431; border: 1px solid #657084; border-radius: 6px; padding: 3px 10px }
#play { background: #3169dd; border-color: #3169dd; width: 5em }
.legend { display: flex; flex-wrap: wrap; gap: 0 14px; list-style: none; padding: 0; margin: 2px 0 6px; font-size: 13px }
.legend li::before { content: ""; display: inline-block; width: 9px; height: 9px; margin-right: 6px; border-radius: 50%; background: var(--ink) }
.good { --ink: #4fd39a } .warn { --ink: #f3b949 } .bad { --ink: #ff5f57 } .ideal { --ink: #8ab2ff } .rsu { --ink: #fff }
.legend .rsu::before { border-radius: 0 }
svg { display: block } svg text { fill: #9ca8bb; font-size: 12px } svg path { stroke: #2a3242 }
polyline { fill: none; stroke: var(--ink); stroke-width: 2.5; stroke-linejoin: round } polyline.ideal { stroke-dasharray: 5 4; stroke-width: 2 }
footer p { margin-top: 12px; font-size: 13px } table { width: 100%; border-collapse: collapse; margin-top: 6px; font-variant-numeric: tabular-nums }
th, td { padding: 4px 0; text-align: right; font-weight: 400 } th:first-child { text-align: left } thead { color: #9ca8bb }`;

function filmOf({ scene: { trace, conditions, rsus, revocations }, runs }: Study): MapAnimation {
  const stride = Math.ceil(trace.steps.reduce((sum, { x }) => sum + x.length, 0) / MAX_FILM_PLACES);
  const frames = trace.steps
    .filter((_, at) => at % stride === 0)
    .map(({ time, vehicles, x, y }) => ({
      time,
      places: [...vehicles].flatMap((vehicle, at) => [vehicle, Math.round(x[at] ?? 0), Math.round(y[at] ?? 0)]),
    }));
  const { learnt } = runs.withBulletins;
  const spreading = revocations.map((it, at) => ({
    ...it,
    learnt: Array.from(learnt[at] ?? [], (time) => time ?? null),
  }));
  const [last, before] = [
    spreading.at(-1),
    trace.steps.findLast(({ time }) => time <= (revocations.at(-1)?.time ?? 0)),
  ];
  const times = [...(before?.vehicles ?? [])].flatMap((vehicle) => last?.learnt[vehicle] ?? []).sort((a, b) => a - b);
  const poster = times[Math.floor(0.7 * times.length)] ?? last?.time ?? 0;
  return { duration: trace.duration, range: conditions.range, rsus, frames, revocations: spreading, poster };
}

function spreadChart({ delays }: Study): string {
  const decades = Math.max(2, Math.ceil(Math.log10(delays.informed.findLast(Number.isFinite) ?? 1)) - 1);
  const curve = (name: string, style: string, all: readonly number[]): Curve => ({
    name,
    style,
    heightAt: (at) => all.filter((delay) => delay <= 10 ** (1 + at * decades)).length / (all.length || 1),
  });
  return chart(
    'Vehicles that know, by time',
    Array.from({ length: decades + 1 }, (_, at): Tick => [at / decades, span(10 ** (1 + at))]),
    [0, 0.25, 0.5, 0.75, 1].map((at) => [at, `${100 * at}%`]),
    [curve('Instant, lossless flooding', 'ideal', delays.ideal), curve('Bulletins', 'good', delays.informed)],
  );
}

function acceptedChart({ runs, summary: { durationMs, accepted } }: Study): string {
  const most = Math.max(4, accepted.withBulletins, accepted.withoutBulletins);
  const unit = 10 ** Math.floor(Math.log10(most / 4));
  const top = 4 * unit * Math.ceil(most / 4 / unit);
  const curve = (name: string, style: string, times: readonly number[]): Curve => ({
    name,
    style,
    heightAt: (at) => (times.findLastIndex((time) => time <= at * durationMs) + 1) / top,
  });
  return chart(
    'Broadcasts accepted from revoked senders',
    [0, 1, 2, 3].map((third) => [third / 3, `${Math.round((third * durationMs) / 3000)} s`]),
    [0, 0.25, 0.5, 0.75, 1].map((at) => [at, count(top * at)]),
    [
      curve('Without bulletins', 'bad', runs.withoutBulletins.accepted),
      curve('With', 'good', runs.withBulletins.accepted),
    ],
  );
}

/** A study as one page that needs no other file. `named` is the same without pseudonyms. */
export function reportOf(study: Study, named: Summary | undefined, name: string): string {
  const { summary, scene } = study;
  const { informedMs, idealMs, accepted } = summary;
  const airtime = Object.entries(summary.airtime);
  const bytesOf = (types: typeof airtime): number => types.reduce((sum, [, { bytes }]) => sum + bytes, 0);
  const share = (bytes: number): string => `${((100 * bytes) / (bytesOf(airtime) || 1)).toFixed(1)}%`;
  const gossip = bytesOf(airtime.filter(([type]) => ['beacon', 'want', 'bulletin'].includes(type)));
  const figures = [
    [
      'Until a vehicle knows, median',
      span(informedMs.p50),
      `p99 ${span(informedMs.p99)}; ideal flooding ${span(idealMs.p99)}`,
    ],
    [
      'Accepted from revoked senders',
      count(accepted.withBulletins),
      `${count(accepted.withoutBulletins)} without bulletins`,
    ],
    [
      'Never learnt',
      `${count(informedMs.never)} of ${count(informedMs.never + informedMs.learnt)}`,
      `${count(idealMs.never)} under ideal flooding`,
    ],
    ['Airtime for bulletins', share(gossip), 'of all bytes sent'],
    ...(named
      ? [
          [
            'Airtime against IDs',
            `${(bytesOf(airtime) / bytesOf(Object.entries(named.airtime))).toFixed(2)} ×`,
            `under IDs: median ${span(named.informedMs.p50)}, ${count(named.accepted.withBulletins)} accepted`,
          ],
        ]
      : []),
  ];
  const rows = airtime.map(
    ([type, { frames, bytes, ms }]) =>
      `<tr><th scope="row">${type}<td>${count(frames)}<td>${count(bytes)}<td>${span(ms)}<td>${share(bytes)}`,
  );
  return `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>sakmp simulate: ${html`${name}`}</title><link rel="icon" href="data:,"><style>${STYLE}</style>
<header><h1>How revocations spread</h1><p>${html`${name}`}: ${setting(summary)}</p>
<dl>${figures.map(([what, value, beside]) => `<div><dt>${what}<dd><b>${value}</b><small>${beside}</small></div>`).join('')}</dl></header>
<main><section class="film"><div class="row"><h2 id="state">Map</h2><span id="count"></span></div>
<ul class="legend"><li class="good">Knows<li class="warn">Does not know yet<li class="bad">Revoked, and still sending<li class="rsu">RSU and its range</ul>
<canvas id="map" role="img" aria-label="A map of the vehicles, coloured by whether they know of the latest revocation"></canvas>
<div class="row"><button id="play">Play</button>
${scene.revocations.map((_, at) => `<button id="revocation-${at}">Revocation ${at + 1}</button>`).join('')}
<input id="time" type="range" max="${summary.durationMs}" aria-label="Time"><span id="clock"></span></div></section>
<aside>${spreadChart(study)}${acceptedChart(study)}</aside></main>
<footer><section><h2>Airtime by kind of frame</h2><table>
<thead><tr><th>Frame<th>Sent<th>Bytes<th>At 6 Mbit/s<th>Share</thead>${rows.join('')}</table></section>
<p>Times run from a revocation, or from a vehicle's later arrival. No vehicle has a link to the RTA. Frames do not collide, and a vehicle stays where the trace last saw it. Seed ${summary.seed}.</p></footer>
<script>(${replay})(${JSON.stringify(filmOf(study))})</script></html>
`;
}
