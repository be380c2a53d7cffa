import type { Operator, OperatorChange, OperatorRequest, OperatorToken } from '../../protocol/api/operators.ts';
import type { Ceiling } from './withdrawals.ts';

/** A change to the operators. `settle` changes only what D1 has lost. */
export type RosterOrder =
  | { readonly action: 'settle' }
  | ({ readonly actor: string } & (
      | { readonly action: 'add'; readonly request: OperatorRequest }
      | { readonly action: 'change'; readonly name: string; readonly change: OperatorChange }
      | { readonly action: 'remove'; readonly name: string; readonly note: string | undefined }
      | { readonly action: 'revoke-token'; readonly number: number; readonly note: string | undefined }
    ));

/** What each order gives. */
export interface RosterResults {
  readonly settle: null;
  readonly add: Operator;
  readonly change: Operator;
  readonly remove: Operator;
  readonly 'revoke-token': OperatorToken;
}

/** What a caller is checked against. */
export interface Withdrawn {
  readonly ceilings: Ceiling[];
  /** Whether the token that was asked about is revoked. */
  readonly isRevoked: boolean;
}
