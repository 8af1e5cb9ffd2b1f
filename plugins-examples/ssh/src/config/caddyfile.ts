import { field, type CaddyfileLine, type Subdirectives } from 'tsddy/sdk';
import { sftp, shellFields, type AppConfig, type ServerConfig } from './schema.ts';

type Reader = (line: CaddyfileLine, config: Partial<ServerConfig>) => void;

/** `ssh ADDRESS { … }`. Each such option is one server. */
export function readApp(line: CaddyfileLine, previous: AppConfig | undefined): AppConfig {
  const app = { ...previous };
  const server: ServerConfig = { address: line.arg('an address to listen on') };
  const accounts = new Map<string, string[]>();
  const withShell = new Set<string | undefined>();
  let tries: number | undefined;

  const readers: Subdirectives<Partial<ServerConfig>> = {
    user: (each) => accounts.getOrInsert(each.arg('a name'), []).push(...each.args(1)),
    shell(each) {
      const users = each.args();
      const act = { action: 'shell', ...each.options(field.object(shellFields)) };
      for (const user of users.length > 0 ? users : [undefined]) {
        if (withShell.has(user)) throw each.error(`${user ?? 'everyone'} has a shell already`);
        withShell.add(user);
      }
      // The first match counts, so a line for everyone must not undo one that restricts a user.
      if (users.length > 0) (server.actors ??= []).unshift({ match: [{ user: { users } }], act });
      else (server.actors ??= []).push({ act });
    },
    pty: () => (server.pty = { pty: 'allow' }),
    sftp: once((each) => {
      server.subsystems = { sftp: each.options(sftp, {}, { root: each.arg('a folder') }) };
    }),
    forward: once((each) => {
      const destinations = each.args(1);
      const options = each.options(field.object({ users: sftp.properties.users }));
      server.localforward = { forward: 'allow', destinations, ...options };
    }),
    max_sessions: (each) =>
      (server.authorize = { authorizer: 'max_session', max_sessions: each.integer() }),
    max_auth_tries: (each) => (tries = each.integer()),
    idle_timeout: (each) => (server.idle_timeout = each.duration()),
    max_timeout: (each) => (server.max_timeout = each.duration()),
    grace_period: (each) => (app.grace_period = each.duration()),
  };
  line.options(field.object({}), readers);

  const users = Array.from(accounts, ([username, keys]) => ({ username, keys }));
  const authentication = { public_key: { providers: { static: { users } } } };
  const limit = tries === undefined ? {} : { max_auth_tries: tries };
  server.configs = [{ config: { loader: 'provided', authentication, ...limit } }];
  const name = `srv${Object.keys(app.servers ?? {}).length}`;
  return { ...app, servers: { ...app.servers, [name]: server } };
}

/** A second line would silently take the place of the first. */
function once(read: Reader): Reader {
  let isRead = false;
  return (line, config) => {
    if (isRead) throw line.error(`${line.name} is given twice`);
    isRead = true;
    read(line, config);
  };
}
