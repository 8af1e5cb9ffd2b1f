import type { KeyObject } from 'node:crypto';
import { jwkOf, thumbprintOf } from '../issuance/acme/protocol/jws.ts';
import type { AccountCall, Call } from './call.ts';
import { AcmeProblem, malformed, unauthorized, type AcmeAnswer } from './messages.ts';
import { newId, type Account, type Records } from './records.ts';
import { checkSignature, fieldsOf, openEnvelope, publicKeyOf } from './signed-request.ts';

const MOST_CONTACTS = 10;

const urlOf = (base: string, id: string) => `${base}/account/${id}`;
/** In hex, since some file systems do not tell upper from lower case. */
const digestOf = (key: KeyObject) => Buffer.from(thumbprintOf(key), 'base64url').toString('hex');

function answerWith({ id, status, contact }: Account, base: string, code = 200): AcmeAnswer {
  const url = urlOf(base, id);
  return {
    status: code,
    headers: { Location: url },
    body: { status, contact, orders: `${url}/orders` },
  };
}

function contactOf(value: unknown): string[] {
  if (!Array.isArray(value) || value.length > MOST_CONTACTS)
    throw malformed(`contact is a list of at most ${MOST_CONTACTS} URLs`);
  return value.map((each) => {
    if (typeof each !== 'string' || !each.startsWith('mailto:'))
      throw new AcmeProblem('unsupportedContact', 'a contact is a mailto: URL');
    if (!/^mailto:[^\s@,?]{1,64}@[^\s@,?]{1,253}$/.test(each))
      throw new AcmeProblem('invalidContact', 'a contact has one plain address');
    return each;
  });
}

function requireActive(account: Account | undefined): Account {
  if (!account) throw new AcmeProblem('accountDoesNotExist', 'there is no such account');
  if (account.status !== 'valid')
    throw new AcmeProblem('unauthorized', 'the account is deactivated', 401);
  return account;
}

/** The account that a `kid` names. The host is left out of account, since a server may have several. */
export async function accountAt(kid: unknown, records: Records): Promise<Account> {
  const id = typeof kid === 'string' && /\/account\/(\w+)$/.exec(kid)?.[1];
  return requireActive(id ? await records.load('accounts', id) : undefined);
}

/** An entry of `keys` counts only while its account still has that key. */
async function ownerOf(key: KeyObject, records: Records): Promise<Account | undefined> {
  const entry = await records.load('keys', digestOf(key));
  const account = entry && (await records.load('accounts', entry.account));
  return account && publicKeyOf(account.jwk).equals(key) ? account : undefined;
}

async function storeWithKey(account: Account, key: KeyObject, records: Records): Promise<void> {
  await records.store('keys', digestOf(key), { account: account.id });
  await records.store('accounts', account.id, account);
}

/** Does `work` on the account as it is now, which may differ from when the call was checked. */
function changing(
  { account: { id }, key, records }: AccountCall,
  work: (current: Account) => Promise<AcmeAnswer>,
) {
  return records.alone('accounts', id, async () => {
    const current = requireActive(await records.load('accounts', id));
    if (!publicKeyOf(current.jwk).equals(key)) throw unauthorized("the account's key has changed");
    return work(current);
  });
}

export function newAccount({
  account: signer,
  key,
  payload,
  records,
  base,
}: Call): Promise<AcmeAnswer> {
  if (signer || !payload) throw malformed('a new account needs a payload, and a jwk in its header');
  return records.alone('keys', digestOf(key), async () => {
    const known = await ownerOf(key, records);
    if (known || payload.onlyReturnExisting) return answerWith(requireActive(known), base);
    const account: Account = {
      id: newId(),
      status: 'valid',
      jwk: jwkOf(key),
      contact: contactOf(payload.contact ?? []),
    };
    await storeWithKey(account, key, records);
    return answerWith(account, base, 201);
  });
}

export async function updateAccount(call: AccountCall, id: string): Promise<AcmeAnswer> {
  const { account, payload, records, base } = call;
  if (id !== account.id) throw unauthorized('this is another account');
  if (!payload) return answerWith(account, base);
  return changing(call, async (current) => {
    const status = payload.status === 'deactivated' ? payload.status : current.status;
    const changed: Account = {
      ...current,
      status,
      contact: contactOf(payload.contact ?? current.contact),
    };
    await records.store('accounts', id, changed);
    return answerWith(changed, base);
  });
}

/** The payload is a second JWS, in which the new key agrees to replace the old (RFC 8555, 7.3.5). */
export function changeKey(call: AccountCall): Promise<AcmeAnswer> {
  const { account, records, base } = call;
  const inner = openEnvelope(fieldsOf(call.payload, 'the payload'), `${base}/key-change`);
  if ('nonce' in inner.header) throw malformed('the inner JWS must have no nonce');
  const key = publicKeyOf(inner.header.jwk);
  checkSignature(inner, key);
  const { account: url, oldKey } = inner.payload ?? {};
  if (url !== urlOf(base, account.id) || !publicKeyOf(oldKey).equals(call.key)) {
    throw malformed('the inner JWS must name this account and its present key');
  }
  return changing(call, (current) =>
    records.alone('keys', digestOf(key), async () => {
      const owner = await ownerOf(key, records);
      if (owner)
        return malformed('an account has this key already', 409).answer({
          Location: urlOf(base, owner.id),
        });
      await storeWithKey({ ...current, jwk: jwkOf(key) }, key, records);
      return answerWith(current, base);
    }),
  );
}
