import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';

/** One axis: the values at its ends, and how to write one. */
export interface Axis {
  readonly title: string;
  readonly from: number;
  readonly to: number;
  readonly ticks: readonly { value: number; text: string }[];
}

/** The room inside the axes, in pixels. */
export interface Area {
  readonly width: number;
  readonly height: number;
}

interface Props {
  /** What the plot shows, for those who cannot see it. */
  label: string;
  height: number;
  axes: (area: Area) => { x: Axis; y: Axis };
  children: (x: (value: number) => number, y: (value: number) => number) => ComponentChildren;
}

const MARGIN = { top: 22, right: 12, bottom: 38, left: 52 } as const;

/** Round values between `from` and `to`, about `wanted` of them at most. */
export function roundValues(from: number, to: number, wanted: number): number[] {
  const rough = (to - from) / Math.max(1, wanted);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const first = Math.ceil(from / step);
  const length = Math.floor(to / step) - first + 1;
  return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(10)));
}

/** Axes and a grid around some marks. It is drawn at its real width, so that its text does not shrink on a phone. */
export function Frame({ label, height, axes, children }: Props): VNode {
  const element = useRef<SVGSVGElement>(null);
  const [width, setWidth] = useState(300);
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([entry]) => setWidth((last) => entry?.contentRect.width || last));
    observer.observe(element.current as Element);
    return () => observer.disconnect();
  }, []);
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const { x, y } = axes({ width: right - left, height: bottom - top });
  const across = (value: number): number => left + ((value - x.from) / (x.to - x.from)) * (right - left);
  const up = (value: number): number => bottom - ((value - y.from) / (y.to - y.from)) * (bottom - top);
  return (
    <svg ref={element} class="plot" height={height} role="img" aria-label={label}>
      {y.ticks.map(({ value, text }) => (
        <g key={value} transform={`translate(0 ${up(value)})`}>
          <line class="grid" x1={left} x2={right} />
          <text x={left - 8} dy="0.32em" text-anchor="end">
            {text}
          </text>
        </g>
      ))}
      {x.ticks.map(({ value, text }) => (
        <g key={value} transform={`translate(${across(value)} 0)`}>
          <line class="grid" y1={top} y2={bottom} />
          <text y={bottom + 16} text-anchor="middle">
            {text}
          </text>
        </g>
      ))}
      <line class="axis" x1={left} x2={right} y1={bottom} y2={bottom} />
      <text y="10">{y.title}</text>
      <text x={(left + right) / 2} y={height - 3} text-anchor="middle">
        {x.title}
      </text>
      {children(across, up)}
    </svg>
  );
}
