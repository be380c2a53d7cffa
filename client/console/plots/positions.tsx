import type { VNode } from 'preact';
import type { Position } from '../../../protocol/place.ts';
import { type Area, type Axis, Frame, roundValues } from './frame.tsx';
import { Mark, type MarkTone } from './mark.tsx';

/** Something at a place. */
export interface Placed {
  readonly position: Position;
  readonly tone: MarkTone;
  readonly title: string;
  /** Where a click on it leads. */
  readonly href: string;
}

const HEIGHT = 320;
const PIXELS_A_TICK = { x: 60, y: 40 } as const;
// About 200 metres, so that a single point still has axes around it.
const LEAST_SPAN = 0.002;
const PADDING = 1.15;
const LAYERS: readonly MarkTone[] = ['good', 'warn', 'bad'];

function extent(values: readonly number[]): { middle: number; span: number } {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  return { middle: (least + most) / 2, span: Math.max(most - least, LEAST_SPAN) };
}

function axis(title: string, middle: number, span: number, ticks: number, write: (degrees: number) => number): Axis {
  const [from, to] = [middle - span / 2, middle + span / 2];
  return { title, from, to, ticks: roundValues(from, to, ticks).map((value) => ({ value, text: `${write(value)}°` })) };
}

/** Points by longitude and latitude, at one scale both ways so that roads keep their shape. Trouble is drawn on top. */
export function PositionPlot({ label, points }: { label: string; points: readonly Placed[] }): VNode {
  const lons = points.map(({ position }) => position.lon);
  const eastward = (lon: number): number => (lon + 360) % 360;
  // A network astride the antimeridian is compact only when longitudes run from 0 to 360.
  const unwrap = extent(lons.map(eastward)).span < extent(lons).span - 1 ? eastward : (lon: number): number => lon;
  const [lon, lat] = [extent(lons.map(unwrap)), extent(points.map(({ position }) => position.lat))];
  const squeeze = Math.max(0.05, Math.cos((lat.middle * Math.PI) / 180));
  const axes = ({ width, height }: Area): { x: Axis; y: Axis } => {
    const degreesAPixel = PADDING * Math.max((lon.span * squeeze) / width, lat.span / height);
    const wrap = (value: number): number => Number((((value + 900) % 360) - 180).toFixed(6));
    return {
      x: axis('Longitude', lon.middle, (degreesAPixel * width) / squeeze, width / PIXELS_A_TICK.x, wrap),
      y: axis('Latitude', lat.middle, degreesAPixel * height, height / PIXELS_A_TICK.y, (value) => value),
    };
  };
  const layered = LAYERS.flatMap((layer) => points.filter(({ tone }) => tone === layer));
  return (
    <Frame label={label} height={HEIGHT} axes={axes}>
      {(x, y) =>
        layered.map(({ position, tone, title, href }) => (
          <g key={href} data-href={href}>
            <Mark tone={tone} x={x(unwrap(position.lon))} y={y(position.lat)} title={title} />
          </g>
        ))
      }
    </Frame>
  );
}
