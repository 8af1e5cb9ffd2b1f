import { IssuerError } from '../../../../sdk/index.ts';
import type { Binding } from '../acme/protocol/session.ts';
import { ZEROSSL_API, zeroSslApi } from './api.ts';

/** ZeroSSL's ACME service wants an external account, and gives one out for an email address. */
export async function zeroSslBinding(
  email: string | undefined,
  signal: AbortSignal,
  url = ZEROSSL_API,
): Promise<Binding> {
  if (!email) throw new IssuerError("ZeroSSL's ACME service needs an email address, or eab");
  const call = zeroSslApi(url);
  const made = await call<{ eab_kid: string; eab_hmac_key: string }>(
    '/acme/eab-credentials-email',
    signal,
    { email },
  );
  return { keyId: made.eab_kid, macKey: made.eab_hmac_key };
}
