import { defineModule, field } from 'tsddy/sdk';
import { startsWith } from './signatures.ts';

const HEAD_BYTES = 8;
const LONGEST_STARTUP = 10_000;
const PROTOCOL_MAJOR = 3;
const [CANCEL_REQUEST, SSL_REQUEST, GSS_REQUEST] = [80_877_102, 80_877_103, 80_877_104];

const schema = field.object({
  user: field.map(
    field.strings('Its databases. Any if there is none.'),
    'The users that match; `*` stands for those not listed. Any by default.',
  ),
  client: field.strings('The values of `application_name` that match. Any by default.'),
  tls: field.choice(['enabled', 'disabled', '*'], 'Whether it asks for TLS. `*` by default.'),
});

/** The first message of a client; false if it is none, and undefined if more must come. */
function readGreeting(bytes: Buffer) {
  if (startsWith(bytes, '\0\0') === false) return false;
  if (bytes.length < HEAD_BYTES) return undefined;
  const [length, code] = [bytes.readUInt32BE(0), bytes.readUInt32BE(4)];
  const parameters = new Map<string, string>();
  if (length < HEAD_BYTES || length > LONGEST_STARTUP) return false;
  if ([CANCEL_REQUEST, SSL_REQUEST, GSS_REQUEST].includes(code)) return { code, parameters };
  if (code >>> 16 !== PROTOCOL_MAJOR) return false;
  if (bytes.length < length) return undefined;
  const words = bytes.toString('utf8', HEAD_BYTES, length).split('\0');
  for (let at = 0; words[at]; at += 2) parameters.set(words[at] ?? '', words[at + 1] ?? '');
  return words.at(-1) === '' && { code, parameters };
}

export default defineModule({
  id: 'layer4.matchers.postgres',
  description: 'Matches PostgreSQL clients.',
  schema,
  caddyfile: {
    parse: (line) =>
      line.options(schema, {
        user(each, config) {
          config.user = { ...config.user, [each.arg('user')]: each.args() };
        },
      }),
  },
  provision({ user = {}, client = [], tls = '*' }) {
    const users = new Map(Object.entries(user));

    function admitsUser(parameters: ReadonlyMap<string, string>): boolean {
      const name = parameters.get('user');
      const databases = name && (users.get(name) ?? users.get('*'));
      if (!name || !databases) return false;
      // PostgreSQL takes the user's name for a database that is not given.
      return databases.length === 0 || databases.includes(parameters.get('database') || name);
    }

    return {
      match(_, bytes) {
        const greeting = readGreeting(bytes);
        if (!greeting) return greeting;
        const { code, parameters } = greeting;
        return (
          (tls === '*' || (tls === 'enabled') === (code === SSL_REQUEST)) &&
          (client.length === 0 || client.includes(parameters.get('application_name') ?? '')) &&
          (users.size === 0 || admitsUser(parameters))
        );
      },
    };
  },
});
