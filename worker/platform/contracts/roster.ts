import type { Operator, OperatorChange, OperatorRequest, OperatorToken } from '../../../protocol/api/operators.ts';
import type { Role } from '../../../protocol/api/terms.ts';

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

/** The most that an operator may be, whatever D1 says. `created` tells them from an earlier bearer of the name. */
export type Ceiling = {
  readonly name: string;
  readonly created: number;
  /** Null once they are removed. */
  readonly role: Role | null;
  readonly email: string | null;
};

/** What a caller is checked against. */
export interface Withdrawn {
  readonly ceilings: Ceiling[];
  /** Whether the token that was asked about is revoked. */
  readonly isRevoked: boolean;
}
