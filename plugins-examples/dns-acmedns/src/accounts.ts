import { readFile } from 'node:fs/promises';
import {
  decodeText,
  field,
  messageOf,
  type ConfigOf,
  type ConfigPath,
  type Context,
} from 'tsddy/sdk';
import { parseHttpUrl } from 'tsddy/sdk/net';

const accountFields = {
  username: field.string('The username that the registration gave.'),
  password: field.string('The password that the registration gave.'),
  subdomain: field.string('The subdomain that the registration gave.'),
  server_url: field.string("The address of the server's API."),
};

export const schema = field.object({
  ...accountFields,
  config: field.map(
    field.object({
      ...accountFields,
      fulldomain: field.string('The name that the CNAME record points to.'),
    }),
    'An account for each domain, in place of one for all.',
  ),
  config_file_path: field.string('A JSON file with one account, or with one for each domain.'),
});

export type Account = Readonly<Record<keyof typeof accountFields, string>>;

const plain = (name: string) => name.toLowerCase().replace(/^(\*|_acme-challenge)\.|\.$/g, '');

/** Throws unless all fields are there. `fill` expands placeholders. */
function accountOf(written: unknown, fill: (text: string) => string): Account {
  function text(name: keyof Account): string {
    const value: unknown = Object(written)[name];
    if (typeof value !== 'string') throw new Error(`${name} is missing`);
    const filled = fill(value).trim();
    if (!filled) throw new Error(`${name} is empty; is its variable set?`);
    return filled;
  }
  const [username, password, subdomain] = [text('username'), text('password'), text('subdomain')];
  return { username, password, subdomain, server_url: parseHttpUrl(text('server_url')).href };
}

async function readJson(file: string): Promise<object> {
  const text = decodeText(await readFile(file), file);
  try {
    return Object(JSON.parse(text));
  } catch {
    // The parser's message quotes the text, which holds passwords.
    throw new Error('it is not valid JSON');
  }
}

/** Makes the function that finds the account for the full name of a record. */
export async function loadAccounts(
  { config, config_file_path: file, ...single }: ConfigOf<typeof schema>,
  ctx: Context,
): Promise<(name: string) => Account> {
  if ([config, file, Object.keys(single).length].filter(Boolean).length !== 1) {
    throw ctx.error(
      'give either username, password, subdomain and server_url, or config, or config_file_path',
    );
  }
  const expand = (text: string) => ctx.placeholders(text, { unknown: 'empty' })();
  const refuse = (why: string, ...path: ConfigPath) =>
    file ? ctx.error(`${file}: ${why}`, 'config_file_path') : ctx.error(why, ...path);
  function checked(written: unknown, domain?: string): Account {
    try {
      return accountOf(written, file ? String : expand);
    } catch (error) {
      if (domain === undefined) throw refuse(messageOf(error));
      throw refuse(`in the account of ${domain}, ${messageOf(error)}`, 'config', domain);
    }
  }

  const written = file
    ? await readJson(expand(file)).catch((error) => Promise.reject(refuse(messageOf(error))))
    : (config ?? single);
  const entries = Object.entries(written);
  if (entries.length === 0) throw refuse('there is no account', 'config');
  if (entries.some(([, value]) => typeof value === 'string')) {
    const account = checked(written);
    return () => account;
  }
  const accounts = new Map(entries.map(([domain, each]) => [plain(domain), checked(each, domain)]));
  return (name) => {
    // Where the challenge has followed the CNAME record, the name is the account's own.
    const isOwn = ({ subdomain }: Account) => name.startsWith(`${subdomain.toLowerCase()}.`);
    const account = accounts.get(plain(name)) ?? accounts.values().find(isOwn);
    if (account) return account;
    throw new Error(`acme-dns: there is no account for ${plain(name)}`);
  };
}
