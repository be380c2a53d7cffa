import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

/** A line chart. */
export interface Plot {
  readonly title: string;
  readonly x: { readonly label: string; readonly log?: boolean };
  readonly y: { readonly label: string; readonly log?: boolean };
  readonly series: { readonly [name: string]: readonly (readonly [x: number, y: number])[] };
}

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [720, 380, 70, 520, 50, 325];
/** Distinct with any colour vision, and each has its own dashes too. */
const STYLES = [
  ['#0072b2', ''],
  ['#d55e00', '8 4'],
  ['#009e73', '2 3'],
  ['#cc79a7', '10 3 2 3'],
] as const;

function axis(
  values: number[],
  log: boolean | undefined,
  from: number,
  to: number,
): { ticks: number[]; at: (value: number) => number } {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const steps = (first: number, last: number): number[] =>
    Array.from({ length: Math.max(2, last - first + 1) }, (_, index) => first + index);
  const magnitude = 10 ** Math.floor(Math.log10(most / 5 || 1));
  const step = magnitude * ([1, 2, 5].find((factor) => factor * magnitude >= most / 6) ?? 10);
  const ticks = log
    ? steps(Math.floor(Math.log10(least)), Math.ceil(Math.log10(most))).map((power) => 10 ** power)
    : steps(0, Math.ceil(most / step)).map((index) => index * step);
  const scale = log ? Math.log10 : Number;
  const [start, end] = [scale(ticks[0] as number), scale(ticks.at(-1) as number)];
  return { ticks, at: (value) => Math.round(from + ((scale(value) - start) / (end - start)) * (to - from)) };
}

function text(x: number, y: number, content: string | number, attributes = 'text-anchor="middle"'): string {
  const shown = typeof content === 'number' ? content.toLocaleString('en', { maximumSignificantDigits: 3 }) : content;
  return `<text x="${x}" y="${y}" ${attributes}>${shown}</text>`;
}

/** Draws `folder/name.svg`, if a folder was asked for. */
export async function draw(folder: string | undefined, name: string, plot: Plot): Promise<void> {
  if (!folder) return;
  const points = Object.values(plot.series).flat();
  const x = axis(
    points.map((point) => point[0]),
    plot.x.log,
    LEFT,
    RIGHT,
  );
  const y = axis(
    points.map((point) => point[1]),
    plot.y.log,
    BOTTOM,
    TOP,
  );
  const lines = Object.entries(plot.series).flatMap(([label, series], index) => {
    const [colour, dashes] = STYLES[index % STYLES.length] as (typeof STYLES)[number];
    const stroke = `fill="none" stroke="${colour}" stroke-width="2" stroke-dasharray="${dashes}"`;
    const row = TOP + 10 + 24 * index;
    return [
      `<polyline points="${series.map(([across, up]) => `${x.at(across)},${y.at(up)}`).join(' ')}" ${stroke}/>`,
      ...series.map(([across, up]) => `<circle cx="${x.at(across)}" cy="${y.at(up)}" r="3" fill="${colour}"/>`),
      `<path d="M${RIGHT + 16} ${row}h28" ${stroke}/>${text(RIGHT + 50, row + 4, label, '')}`,
    ];
  });
  const svg = [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="sans-serif" font-size="12" fill="#222">`,
    `<title>${plot.title}</title><rect width="${WIDTH}" height="${HEIGHT}" fill="#fff"/>`,
    text(LEFT, 28, plot.title, 'font-size="15" font-weight="bold"'),
    ...y.ticks.map(
      (tick) =>
        `<path d="M${LEFT} ${y.at(tick)}H${RIGHT}" stroke="#ddd"/>${text(LEFT - 8, y.at(tick) + 4, tick, 'text-anchor="end"')}`,
    ),
    ...x.ticks.map((tick) => text(x.at(tick), BOTTOM + 18, tick)),
    text((LEFT + RIGHT) / 2, HEIGHT - 14, plot.x.label),
    text(-(TOP + BOTTOM) / 2, 16, plot.y.label, 'text-anchor="middle" transform="rotate(-90)"'),
    ...lines,
    '</svg>\n',
  ];
  await mkdir(folder, { recursive: true });
  await writeFile(join(folder, `${name}.svg`), svg.join('\n'));
}
