import { z } from 'zod';
import { NoteRequest, timeField } from './fields.ts';

const Choice = z.object({
  m: z.int().describe('The prime side of the space.'),
  planes: z.int().describe('How many planes. N of them give N(N−1)(N−2) keys a pool.'),
  grid: z.int().describe('The side of a cell, in 10⁻⁷ degrees.'),
  num: z.int().describe('Solutions are reduced modulo this.'),
  minNum: z.int().describe('The least `num` that an initiator may choose.'),
  maxNum: z.int().describe('The greatest `num` that an initiator may choose.'),
  minTriples: z.int().describe('The fewest plane triples that an initiator may choose.'),
});

/** The parameter sets in force, newest first. */
export const ParameterList = z
  .object({ items: z.array(Choice.extend({ epoch: z.int(), created: timeField })) })
  .meta({ id: 'ParameterList' });
export type ParameterList = z.infer<typeof ParameterList>;

/** A new set with new planes. What is left out stays as in the newest set. */
export const ParameterRequest = NoteRequest.extend({
  epoch: z.int().describe("One more than the newest set's, so that a request sent twice makes one set."),
  ...Choice.partial().shape,
});
export type ParameterRequest = z.input<typeof ParameterRequest>;
