/** Positions along an axis run from 0 to 1. */
export type Tick = readonly [position: number, label: string];

/** One line of a chart. `style` is a class of the report's style sheet. */
export interface Curve {
  readonly name: string;
  readonly style: string;
  /** Its height, from 0 to 1, at each position from 0 to 1. */
  heightAt(position: number): number;
}

const BOX = { left: 52, right: 404, top: 10, bottom: 160 } as const;
const POINTS = 240;

/** A line chart with its legend, as HTML. Every text in it is the report's own. */
export function chart(title: string, across: readonly Tick[], up: readonly Tick[], curves: readonly Curve[]): string {
  const x = (position: number): string => (BOX.left + position * (BOX.right - BOX.left)).toFixed(1);
  const y = (position: number): string => (BOX.bottom - position * (BOX.bottom - BOX.top)).toFixed(1);
  const line = ({ style, heightAt }: Curve): string => {
    const points = Array.from({ length: POINTS + 1 }, (_, at) => `${x(at / POINTS)},${y(heightAt(at / POINTS))}`);
    return `<polyline class="${style}" points="${points.join(' ')}"/>`;
  };
  const parts = [
    ...up.map(([at]) => `<path d="M${x(0)} ${y(at)}H${x(1)}"/>`),
    ...up.map(([at, label]) => `<text x="${BOX.left - 8}" y="${y(at)}" dy="4" text-anchor="end">${label}</text>`),
    ...across.map(([at, label]) => `<text x="${x(at)}" y="${BOX.bottom + 20}" text-anchor="middle">${label}</text>`),
    ...curves.map(line),
  ];
  const legend = curves.map(({ name, style }) => `<li class="${style}">${name}</li>`).join('');
  return `<section><h2>${title}</h2><ul class="legend">${legend}</ul>
<svg viewBox="0 0 424 186" role="img" aria-label="${title}">${parts.join('')}</svg></section>`;
}
