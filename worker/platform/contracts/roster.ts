import type { Operator, OperatorChange, OperatorRequest, OperatorToken } from '../../../protocol/api/operators.ts';
import type { Role } from '../../../protocol/api/terms.ts';
import type { Outcome } from '../calls.ts';

/** A change to the operators. `settle` changes nothing new: it only repeats in D1 the withdrawals that D1 has lost. */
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

/**
 * An upper limit on an operator's rights, which holds even if D1 is restored to a time when they had more. `created`
 * tells them from an earlier operator of the same name.
 */
export type Ceiling = {
  readonly name: string;
  readonly created: number;
  /** Null once they are removed. */
  readonly role: Role | null;
  readonly email: string | null;
};

/** The rights that have been taken from operators. Each request of a named operator is checked against them. */
export interface Withdrawn {
  readonly ceilings: Ceiling[];
  /** Whether the token that was asked about is revoked. */
  readonly isRevoked: boolean;
}

/** The calls to the roster. `OperatorRoster` says what each does. */
export interface RosterCalls extends Rpc.DurableObjectBranded {
  withdrawn(hash: string): Promise<Outcome<Withdrawn>>;
  changeRoster(order: RosterOrder): Promise<Outcome<RosterResults[keyof RosterResults]>>;
}
