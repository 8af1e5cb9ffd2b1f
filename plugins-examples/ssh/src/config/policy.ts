// A server's config, compiled. Whatever it does not grant is denied.
import { existsSync, realpathSync, statSync } from 'node:fs';
import { homedir, userInfo } from 'node:os';
import path from 'node:path';
import { IpRanges, parseDuration, timerDelay } from 'tsddy/sdk';
import { Destinations } from '../forwarding.ts';
import { loadLogin, type Login } from './login.ts';
import { compileMatch, type Matcher, type Peer } from './matchers.ts';
import type { Place } from './place.ts';
import { shellFields, type ServerConfig } from './schema.ts';

/** How a user's commands are run. */
export interface Shell {
  readonly program: string;
  readonly forcedCommand: string | undefined;
  readonly needsTerminal: boolean;
  readonly env: Readonly<Record<string, string>>;
}

/** A folder that SFTP serves. */
export interface Share {
  readonly root: string;
  readonly readOnly: boolean;
}

/** What answers a request for a command: texts, and then perhaps a shell. */
export interface Actions {
  readonly responses: string[];
  shell?: Shell;
}

export interface Policy {
  /** In milliseconds; 0 for none. */
  readonly idleTimeout: number;
  readonly maxTimeout: number;
  readonly mostSessions: number;
  readonly allowsTerminals: boolean;
  login(peer: Peer): Login | undefined;
  actions(peer: Peer): Actions;
  share(peer: Peer): Share | undefined;
  destinations(peer: Peer): Destinations | undefined;
}

type Act = NonNullable<ServerConfig['actors']>[number]['act'];

function needLinux(place: Place, what: string): void {
  if (process.platform !== 'linux') throw place.error(`${what} needs Linux`);
}

function loadShell(place: Place, act: Act): Shell {
  needLinux(place, 'a shell');
  const program = act.program ?? (place.attempt(() => userInfo().shell) || '/bin/sh');
  if (!path.isAbsolute(program))
    throw place.at('program').error('give the whole path of the shell');
  if (/\/(nologin|false)$/.test(program)) {
    place.warn(`the shell ${program} runs nothing; set "program" to one that does`);
  }
  const env = Object.entries(act.env ?? {}).map(([name, value]) => [
    name,
    place.at('env', name).attempt(() => place.ctx.placeholders(value)()),
  ]);
  const command = act.force_command;
  return {
    program,
    forcedCommand: command && command !== 'none' ? command : undefined,
    needsTerminal: act.force_pty ?? false,
    env: Object.fromEntries(env),
  };
}

function loadAction(place: Place, act: Act): Shell | string {
  const isShell = act.action === 'shell';
  if (!isShell && act.action !== 'static_response') throw place.unbuilt(`the action ${act.action}`);
  const known = ['action', ...(isShell ? Object.keys(shellFields) : ['response'])];
  const stray = Object.keys(act).find((name) => !known.includes(name));
  if (stray) throw place.at(stray).error(`the action ${act.action} has no option "${stray}"`);
  return isShell ? loadShell(place, act) : (act.response ?? '');
}

function loadActors(place: Place, configs: ServerConfig['actors'] = []): Policy['actions'] {
  const actors = configs.map(({ match = [], act, final }, index) => ({
    matches: compileMatch(place.at(index, 'match'), match, ['user', 'remote_ip']),
    action: loadAction(place.at(index, 'act'), act),
    final,
  }));
  return (peer) => {
    const responses: string[] = [];
    for (const { matches, action, final } of actors) {
      if (!matches(peer)) continue;
      if (typeof action !== 'string') return { responses, shell: action };
      responses.push(action);
      if (final) break;
    }
    return { responses };
  };
}

/** Without a list it is everyone, except those who are held to one command. */
function usersOf(users: string[] | undefined, actions: Policy['actions']): Matcher {
  return (peer) =>
    users ? users.some((user) => user === peer.user) : !actions(peer).shell?.forcedCommand;
}

/** Warns of a folder by which SFTP gives more than files. */
function checkShare(place: Place, { root, readOnly }: Share, keyFiles: string[]): void {
  const real = (file: string) => path.join(existsSync(file) ? realpathSync(file) : file, '/');
  const holds = (file: string) => real(file).startsWith(real(root));
  if (holds(homedir())) {
    place.warn(`${root} holds the server's home folder, so SFTP users can take the server over`);
  }
  for (const file of readOnly ? [] : keyFiles.filter(holds)) {
    place.warn(`${root} holds the keys in ${file}, so SFTP users can add their own`);
  }
}

function loadShare(
  place: Place,
  { subsystems }: ServerConfig,
  actions: Policy['actions'],
  keyFiles: string[],
) {
  place.refuse(subsystems, 'inmem_sftp');
  const config = subsystems?.sftp;
  if (!config) return () => undefined;
  const at = place.at('sftp', 'root');
  needLinux(at, 'SFTP');
  const root = at.expand(config.root);
  if (!root || !at.attempt(() => statSync(root, { throwIfNoEntry: false }))?.isDirectory()) {
    throw at.error(`"${root}" is not a folder`);
  }
  const share = { root: path.resolve(root), readOnly: config.read_only ?? false };
  checkShare(at, share, keyFiles);
  const includes = usersOf(config.users, actions);
  return (peer: Peer) => (includes(peer) ? share : undefined);
}

function loadForwarding(place: Place, { localforward }: ServerConfig, actions: Policy['actions']) {
  const { forward = 'deny', ranges, destinations = [], users } = localforward ?? {};
  if (ranges && forward !== 'remote_ip') throw place.error('ranges needs "forward": "remote_ip"');
  if (forward === 'deny') return () => undefined;
  if (destinations.length === 0)
    place.warn('nothing is forwarded until destinations lists where to');
  const clients = place.at('ranges').attempt(() => new IpRanges(ranges ?? []));
  const allowed = place.at('destinations').attempt(() => new Destinations(destinations));
  const includes = usersOf(users, actions);
  return (peer: Peer) =>
    includes(peer) && (forward === 'allow' || clients.contains(peer.remoteAddress))
      ? allowed
      : undefined;
}

function mostSessionsOf(place: Place, { authorize }: ServerConfig): number {
  const { authorizer = 'public', max_sessions } = authorize ?? {};
  if (!['public', 'reject', 'max_session'].includes(authorizer)) {
    throw place.unbuilt(`the authorizer ${authorizer}`);
  }
  place.refuse(authorize, 'authorize');
  if ((authorizer === 'max_session') !== (max_sessions !== undefined)) {
    throw place.error('max_sessions and the authorizer max_session go together');
  }
  return authorizer === 'reject' ? 0 : (max_sessions ?? Infinity);
}

export function loadPolicy(place: Place, config: ServerConfig): Policy {
  if (config.reverseforward && config.reverseforward.forward !== 'deny') {
    throw place.at('reverseforward').unbuilt('reverseforward (remote port forwarding)');
  }
  const logins = (config.configs ?? []).map(({ match = [], config: login }, index) => ({
    matches: compileMatch(place.at('configs', index, 'match'), match, ['remote_ip', 'local_ip']),
    login: loadLogin(place.at('configs', index, 'config'), login),
  }));
  if (logins.length === 0) place.warn('there are no configs, so nobody can log in');
  const actions = loadActors(place.at('actors'), config.actors);
  const keyFiles = logins.flatMap(({ login }) => login.keyFiles);
  return {
    idleTimeout: timerDelay(parseDuration(config.idle_timeout)),
    maxTimeout: timerDelay(parseDuration(config.max_timeout)),
    mostSessions: mostSessionsOf(place.at('authorize'), config),
    allowsTerminals: config.pty?.pty === 'allow',
    login: (peer) => logins.find(({ matches }) => matches(peer))?.login,
    actions,
    share: loadShare(place.at('subsystems'), config, actions, keyFiles),
    destinations: loadForwarding(place.at('localforward'), config, actions),
  };
}
