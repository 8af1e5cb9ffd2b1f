import { hash as digest, randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import {
  defineModule,
  field,
  HttpError,
  textFromBytes,
  type AuthenticationResult,
  type ConfigOf,
  type Context,
  type HttpRequest,
  type PasswordHash,
} from '../../../../sdk/index.ts';
import { Comparisons, MOST_REMEMBERED } from './comparisons.ts';

const schema = field.object({
  hash: field.module('http.authentication.hashes', 'How passwords are hashed. bcrypt by default.'),
  accounts: field.list(
    field.object(
      {
        username: field.string('The name. Global placeholders are allowed.'),
        password: field.string(
          'The hash, which may be in base64. Global placeholders are allowed.',
        ),
      },
      { required: ['username', 'password'] },
    ),
    'Who may come in.',
  ),
  realm: field.string('What the client is asked to log in to. `restricted` by default.'),
  hash_cache: field.object({}, 'If present, results are remembered, so that a hash is paid once.'),
});

/** The hash of each account that has a usable one. */
function readAccounts(
  ctx: Context,
  { accounts = [] }: ConfigOf<typeof schema>,
  kind: PasswordHash,
) {
  const expand = (text: string) => ctx.placeholders(text, { unknown: 'empty' })();
  const names = new Set<string>();
  const hashes = new Map<string, string>();
  for (const [index, account] of accounts.entries()) {
    const [name, written] = [expand(account.username), expand(account.password)];
    const fail = (message: string) => ctx.error(message, 'accounts', index);
    if (!name || !written) throw fail('an account needs a name and a password hash');
    if (names.has(name)) throw fail(`the user "${name}" is listed twice`);
    names.add(name);
    const hash = written.startsWith('$') ? written : Buffer.from(written, 'base64').toString();
    const complaint = `the password of "${name}" is not a hash of this algorithm; make one with "tsddy hash-password"`;
    if (kind.recognizes(hash)) hashes.set(name, hash);
    else if (written.startsWith('$')) ctx.warn(complaint, 'accounts', index);
    else throw fail(complaint);
  }
  return hashes;
}

function credentialsOf(authorization: string) {
  const encoded = /^basic +([a-z\d+/]+={0,2})$/i.exec(authorization)?.[1];
  const bytes = Buffer.from(encoded ?? '', 'base64');
  const colon = bytes.indexOf(':');
  if (colon < 0) return undefined;
  const name = textFromBytes(bytes.toString('latin1', 0, colon));
  return { name, password: Uint8Array.from(bytes.subarray(colon + 1)) };
}

/** Caches know credentials only by a salted digest. */
const salt = randomUUID();
const fingerprint = (...parts: string[]) => digest('sha256', salt + parts.join('\n'), 'base64');

export default defineModule({
  id: 'http.authentication.providers.http_basic',
  description: 'Checks the name and password of HTTP Basic authentication against a list.',
  schema,
  async provision(config, ctx) {
    const hashConfig = config.hash ?? { algorithm: 'bcrypt' };
    const kind = await ctx.load('http.authentication.hashes', hashConfig);
    const hashes = readAccounts(ctx, config, kind);
    const [decoy] = hashes.values();
    const realm = (config.realm || 'restricted').replace(/["\\]/g, '\\$&');
    const challenge = { headers: { 'WWW-Authenticate': `Basic realm="${realm}"` } };

    const checker = ctx.singleton('checker', () => {
      const comparisons = ctx.pool('password comparisons', () => new Comparisons());
      const underWay = new Map<string, AbortController>();
      return {
        /** The name of the user, if the password is right. */
        async check(ticket: string, authorization: string, clientIp: string) {
          const credentials = credentialsOf(authorization);
          if (!credentials || decoy === undefined) return undefined;
          const { name, password } = credentials;
          // An unknown name costs as much as a wrong password, so that timing does not give it away.
          const hash = hashes.get(name) ?? decoy;
          const key = config.hash_cache && fingerprint(hash, authorization);
          const { signal } = underWay.getOrInsert(ticket, new AbortController());
          try {
            const owner = { signal, client: [clientIp, name] };
            const same = await comparisons.run(() => kind.compare(hash, password), owner, key);
            return same && hashes.has(name) ? name : undefined;
          } finally {
            underWay.delete(ticket);
          }
        },
        /** The client of a check has left. */
        withdraw: (ticket: string) => underWay.get(ticket)?.abort(),
      };
    });

    /** On this thread, so that a user who is logged in waits for no other. Made on first use. */
    let admitted: LRUCache<string, AuthenticationResult> | undefined;
    async function check({ signal, clientIp }: HttpRequest, authorization: string, key: string) {
      if (signal.aborted) return challenge;
      const ticket = randomUUID();
      const withdraw = () => void checker.withdraw(ticket).catch(() => undefined);
      signal.addEventListener('abort', withdraw);
      try {
        const id = await checker.check(ticket, authorization, clientIp);
        if (id === undefined) return challenge;
        const result = { user: { id } };
        if (config.hash_cache)
          (admitted ??= new LRUCache({ max: MOST_REMEMBERED })).set(key, result);
        return result;
      } catch (error) {
        throw HttpError.from(error, 503);
      } finally {
        signal.removeEventListener('abort', withdraw);
      }
    }
    return {
      authenticate(request) {
        const authorization = request.headers.get('authorization');
        if (authorization === undefined) return challenge;
        const key = fingerprint(authorization);
        return admitted?.get(key) ?? check(request, authorization, key);
      },
    };
  },
});
