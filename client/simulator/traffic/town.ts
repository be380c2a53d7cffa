import { SECOND } from '../../../protocol/core/limits.ts';
import type { Point, Step, Trace } from './trace.ts';

const TOWN = { columns: 8, rows: 5, block: 250, vehicles: 70, seconds: 90 } as const;
const SPEED = { least: 8, most: 14 } as const;

/** Cars that turn at random through a grid of streets, 1.75 km by 1 km. */
export function town(chance: () => number): Trace {
  const pick = <Item>(items: readonly Item[]): Item => items[Math.floor(chance() * items.length)] as Item;
  const onward = ({ x, y }: Point, back?: Point): Point =>
    pick(
      [
        { x: x + 1, y },
        { x: x - 1, y },
        { x, y: y + 1 },
        { x, y: y - 1 },
      ]
        .filter((to) => to.x >= 0 && to.x < TOWN.columns && to.y >= 0 && to.y < TOWN.rows)
        .filter((to) => to.x !== back?.x || to.y !== back.y),
    );
  const cars = Array.from({ length: TOWN.vehicles }, () => {
    const from = { x: Math.floor(chance() * TOWN.columns), y: Math.floor(chance() * TOWN.rows) };
    return { from, to: onward(from), share: chance(), speed: SPEED.least + chance() * (SPEED.most - SPEED.least) };
  });
  const steps = Array.from({ length: TOWN.seconds }, (_, second): Step => {
    for (const car of cars) {
      car.share += car.speed / TOWN.block;
      if (car.share >= 1) Object.assign(car, { from: car.to, to: onward(car.to, car.from), share: car.share - 1 });
    }
    const along = (axis: keyof Point): Float32Array =>
      Float32Array.from(cars, ({ from, to, share }) => (from[axis] + share * (to[axis] - from[axis])) * TOWN.block);
    return { time: second * SECOND, vehicles: Uint32Array.from(cars.keys()), x: along('x'), y: along('y') };
  });
  return { names: cars.map((_, at) => `car ${at + 1}`), steps, duration: TOWN.seconds * SECOND };
}
