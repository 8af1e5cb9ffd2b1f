import type { KeyObject } from 'node:crypto';
import type { CertificateAuthority, Logger } from '../../../sdk/index.ts';
import type { ChallengeType } from '../issuance/acme/protocol/resources.ts';
import type { CheckName } from './policy.ts';
import type { Account, Records } from './records.ts';
import type { Fields } from './signed-request.ts';
import type { Vantage } from './validation.ts';

/** What the config says about the server. */
export interface Settings {
  readonly authority: CertificateAuthority;
  /** In milliseconds. */
  readonly lifetime: number;
  readonly signWithRoot: boolean;
  readonly challenges: readonly ChallengeType[];
  readonly checkName: CheckName;
  readonly vantage: Vantage;
  readonly log: Logger;
}

/** A request whose signature, nonce and URL have been checked. */
export interface Call extends Settings {
  readonly records: Records;
  /** The URL that the server's paths begin with. */
  readonly base: string;
  /** Undefined where the client only reads. */
  readonly payload: Fields | undefined;
  /** The key that signed it. */
  readonly key: KeyObject;
  /** Undefined if the key came with the request. */
  readonly account: Account | undefined;
}

/** A call of an account that is in good standing. */
export interface AccountCall extends Call {
  readonly account: Account;
}
