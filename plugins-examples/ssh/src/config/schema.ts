import { field, type ConfigOf } from 'tsddy/sdk';

/** A setting of kadeessh that is known only so that it can be refused by name. */
const unbuilt = { description: 'Not built.' } as const;

/** Finite-field groups are left out: before any login, they would hold a thread for long. */
export const KEY_EXCHANGES = [
  'curve25519-sha256',
  'curve25519-sha256@libssh.org',
  'ecdh-sha2-nistp256',
  'ecdh-sha2-nistp384',
  'ecdh-sha2-nistp521',
] as const;
export const CIPHERS = [
  'aes128-gcm@openssh.com',
  'aes256-gcm@openssh.com',
  'chacha20-poly1305@openssh.com',
  'aes128-ctr',
  'aes192-ctr',
  'aes256-ctr',
] as const;
export const MACS = [
  'hmac-sha2-256-etm@openssh.com',
  'hmac-sha2-512-etm@openssh.com',
  'hmac-sha2-256',
  'hmac-sha2-512',
] as const;

const users = {
  ...field.strings('The only users who may. By default, all.'),
  minItems: 1,
} as const;
const count = (description: string) => ({ ...field.integer(description), minimum: 0 });
const match = (names: string) =>
  field.list(
    { type: 'object', additionalProperties: true },
    `Sets of the matchers ${names}. It applies if any set matches, or if there is none.`,
  );

const account = field.object(
  {
    username: field.string('The name to log in with.'),
    keys: field.strings('Lines of authorized_keys, and file:// URLs of such files.'),
  },
  { required: ['username'] },
);

const providers = field.object({
  static: field.object({ users: field.list(account, 'The users and their keys.') }),
  os: field.object({}, "Admits the server's own user, by its ~/.ssh/authorized_keys."),
});

const login = field.object({
  loader: field.choice(['provided'], 'Where the settings come from.'),
  signer: field.object(
    {
      module: field.string('Only `fallback`, which keeps the host keys in storage.'),
      storage: unbuilt,
      keys: unbuilt,
      file_system: unbuilt,
    },
    { required: ['module'] },
  ),
  key_exchanges: field.list(field.choice(KEY_EXCHANGES, 'A key exchange.'), 'All by default.'),
  ciphers: field.list(field.choice(CIPHERS, 'A cipher.'), 'All by default.'),
  ma_cs: field.list(field.choice(MACS, 'A MAC.'), 'All by default.'),
  max_auth_tries: count('The failed attempts that end a connection. 6 by default.'),
  authentication: field.object({
    allow_users: field.strings('The only users who may log in.'),
    deny_users: field.strings('Users who may not log in.'),
    public_key: field.object({ providers }),
    allow_groups: unbuilt,
    deny_groups: unbuilt,
    username_password: unbuilt,
    interactive: unbuilt,
  }),
  no_client_auth: field.boolean('Only false.'),
  server_version: unbuilt,
  banner: unbuilt,
});

export const shellFields = {
  force_command: field.string("Runs in place of the client's command."),
  env: field.map({ type: 'string' }, 'Environment variables. Values may have placeholders.'),
  force_pty: field.boolean('Refuses sessions without a terminal.'),
  program: field.string("The path of the shell. By default, that of the server's user."),
};

const act = {
  ...field.object(
    {
      action: field.string('`shell` or `static_response`.'),
      response: field.string('The text of a static response.'),
      ...shellFields,
    },
    { required: ['action'] },
  ),
  // So that an action which is not built is refused by its name, and not by that of an option.
  additionalProperties: true,
} as const;

export const sftp = field.object(
  {
    root: field.string('The folder that clients see as `/`.'),
    read_only: field.boolean('Refuses all changes.'),
    users,
  },
  { required: ['root'] },
);

const localforward = field.object(
  {
    forward: field.choice(['deny', 'allow', 'remote_ip'], 'Which clients may forward.'),
    ranges: field.strings("For `remote_ip`: the clients' addresses."),
    destinations: field.strings('Where to: a name, IP or CIDR range, with a port or port range.'),
    users,
  },
  { required: ['forward'] },
);

const server = field.object(
  {
    address: field.string('The TCP address to listen on. It may have a range of ports.'),
    idle_timeout: field.duration('Ends a connection whose channels are silent. None by default.'),
    max_timeout: field.duration('Ends a connection of this age. None by default.'),
    configs: field.list(
      field.object(
        { match: match('remote_ip, local_ip and not'), config: login },
        { required: ['config'] },
      ),
      'Who may log in. The first that matches a connection counts.',
    ),
    authorize: field.object(
      {
        authorizer: field.string('`public`, `reject` or `max_session`.'),
        max_sessions: count('For `max_session`: the most sessions at once, on all threads.'),
        authorize: unbuilt,
      },
      { required: ['authorizer'] },
    ),
    actors: field.list(
      field.object(
        {
          match: match('user, remote_ip and not'),
          act,
          final: field.boolean('No later actor runs.'),
        },
        { required: ['act'] },
      ),
      'What answers a request for a command or a shell.',
    ),
    pty: field.object(
      { pty: field.choice(['allow', 'deny'], 'Whether sessions may have a terminal.') },
      { required: ['pty'] },
    ),
    subsystems: field.object({ sftp, inmem_sftp: unbuilt }),
    localforward,
    reverseforward: field.object(
      { forward: field.string('Only `deny`.'), ranges: unbuilt },
      { required: ['forward'] },
    ),
  },
  { required: ['address'] },
);

export const schema = field.object({
  grace_period: field.duration('How long sessions may go on once their address is given up.'),
  servers: field.map(server, 'The servers, by name.'),
});

export type AppConfig = ConfigOf<typeof schema>;
export type ServerConfig = ConfigOf<typeof server>;
export type LoginConfig = ConfigOf<typeof login>;
