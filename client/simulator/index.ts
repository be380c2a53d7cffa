export { Air, type Sent } from './air.ts';
export type { SimulatedRta } from './rta/rta.ts';
export { type SimulatedOptions, Simulation, type SimulationOptions } from './simulation.ts';
export type { SkewedClock } from './time.ts';
