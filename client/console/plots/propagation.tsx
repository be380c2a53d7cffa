import type { VNode } from 'preact';
import type { Overview } from '../../../protocol/api/status.ts';
import { DAY, HOUR } from '../../../protocol/core/limits.ts';
import { count, exact, latency, NOUNS, number } from '../wording.ts';
import { type Area, type Axis, Frame, roundValues } from './frame.tsx';

const HEIGHT = 190;
const PIXELS_A_TICK = 80;
const WIDEST_BAR = 18;

function tickFormat(times: Overview['propagationTimes']): Intl.DateTimeFormatOptions {
  const age = Date.now() - Date.parse(times[0]?.time ?? '');
  return age > DAY ? { day: 'numeric', month: 'short' } : { timeStyle: age > HOUR ? 'short' : 'medium' };
}

/** How long each of the latest changes took to reach the last connected RSU. */
export function PropagationPlot({ times }: { times: Overview['propagationTimes'] }): VNode {
  const sorted = times.map(({ milliseconds }) => milliseconds).sort((a, b) => a - b);
  const [median = 0, slowest = 0] = [sorted[sorted.length >> 1], sorted.at(-1)];
  const top = Math.max(10, slowest * 1.1);
  const axes = ({ width }: Area): { x: Axis; y: Axis } => {
    const every = Math.ceil((times.length * PIXELS_A_TICK) / width);
    const ticks = times.map(({ time }, value) => ({
      value,
      text: new Date(time).toLocaleString('en-GB', tickFormat(times)),
    }));
    return {
      x: {
        title: 'Each change, by the time it was made',
        from: -0.7,
        to: times.length - 0.3,
        ticks: ticks.filter(({ value }) => value % every === 0),
      },
      y: {
        title: 'Milliseconds',
        from: 0,
        to: top,
        ticks: roundValues(0, top, 5).map((value) => ({ value, text: number(value) })),
      },
    };
  };
  const summary = `Median ${latency(median)}, slowest ${latency(slowest)}`;
  return (
    <>
      <Frame
        label={`Propagation times of the last ${count(times.length, 'change')}. ${summary}.`}
        height={HEIGHT}
        axes={axes}
      >
        {(x, y) => {
          const width = Math.min(WIDEST_BAR, (x(1) - x(0)) * 0.7);
          return (
            <>
              {times.map(({ kind, version, time, milliseconds }, index) => (
                <rect
                  key={`${kind}${version}`}
                  class="bar"
                  x={x(index) - width / 2}
                  y={y(milliseconds)}
                  width={width}
                  height={y(0) - y(milliseconds)}
                  rx="1.5"
                >
                  <title>{`${latency(milliseconds)}: version ${version} of the ${NOUNS[kind]} directory, ${exact(time)}`}</title>
                </rect>
              ))}
              <line class="median" x1={x(-0.7)} x2={x(times.length - 0.3)} y1={y(median)} y2={y(median)} />
            </>
          );
        }}
      </Frame>
      <ul class="legend">
        <li>
          <svg width="12" height="12" aria-hidden="true">
            <rect class="bar" x="2" width="8" height="12" rx="1.5" />
          </svg>
          To the last connected RSU
        </li>
        <li>
          <svg width="20" height="12" aria-hidden="true">
            <line class="median" x2="20" y1="6" y2="6" />
          </svg>
          {summary}
        </li>
      </ul>
    </>
  );
}
