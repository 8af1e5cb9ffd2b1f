import { ConfigError, field, messageOf, parseDuration, type ConfigOf } from 'tsddy/sdk';

export const schema = field.object({
  mode: field.string('Only standalone, the default, is built.'),
  docker_sockets: field.string(
    'The Docker engines, separated by commas. By default DOCKER_HOST, or the local one.',
  ),
  docker_certs_path: field.string('For each engine, a folder with ca.pem, cert.pem and key.pem.'),
  docker_apis_version: field.string("For each engine, the API's version. By default its newest."),
  controller_network: field.string('Belongs to the modes that are not built, and is refused.'),
  ingress_networks: field.string(
    "The networks on which containers are reached, separated by commas. By default this container's.",
  ),
  caddyfile_path: field.string('A Caddyfile that the labels add to.'),
  envfile: field.string('A file of KEY=VALUE lines to add to the environment first.'),
  label_prefix: field.string('What the labels begin with. caddy by default.'),
  proxy_service_tasks: field.boolean(
    "With =false, a Swarm service is reached by its name and not by its tasks' addresses.",
  ),
  process_caddyfile: field.boolean(
    'With =false, a faulty block is not left out, but holds up every change.',
  ),
  scan_stopped_containers: field.boolean('Reads the labels of stopped containers too.'),
  polling_interval: field.string('How often Docker is asked without an event. 30s by default.'),
  event_throttle_interval: field.string('How long events are gathered. 100ms by default.'),
  log_level: field.string('debug, info, warn or error, unless the config sets one.'),
  log_format: field.string('console or json, unless the config sets one.'),
});

type Flags = ConfigOf<typeof schema>;

/** How one Docker engine is reached. */
export interface EngineAddress {
  readonly host: string;
  readonly certificates: string | undefined;
  readonly apiVersion: string | undefined;
}

const LOCAL_ENGINE =
  process.platform === 'win32' ? 'npipe:////./pipe/docker_engine' : 'unix:///var/run/docker.sock';

function variablesOf(flag: string): string[] {
  const name = flag.toUpperCase().replace(/^DOCKER_/, '');
  const rest = name.includes('NETWORK') ? name : `DOCKER_${name}`;
  return [`TSDDY_${rest}`, `CADDY_${rest}`];
}

/** The text of a setting, and where it came from. As in the original, a variable beats the flag. */
export function settingOf(flags: Flags, flag: keyof Flags) {
  const variable = variablesOf(flag).find((name) => process.env[name]);
  const text = String((variable ? process.env[variable] : flags[flag]) ?? '').trim();
  const place = variable ?? `--${flag.replaceAll('_', '-')}`;
  return { text, refuse: (why: string) => new ConfigError(`${place}: ${why}`) };
}

/** The flags and variables, checked. */
export function readOptions(flags: Flags) {
  const text = (flag: keyof Flags) => settingOf(flags, flag).text;
  const list = (flag: keyof Flags) => (text(flag) ? text(flag).split(/\s*,\s*/) : []);
  function choice(flag: keyof Flags, words: readonly string[]): string {
    const { text: given, refuse } = settingOf(flags, flag);
    if (given === '' || words.includes(given.toLowerCase())) return given.toLowerCase();
    throw refuse(`"${given}" is not one of ${words.join(', ')}`);
  }
  function isOn(flag: keyof Flags, fallback: boolean): boolean {
    const word = choice(flag, ['true', 'yes', '1', 'false', 'no', '0']);
    return word === '' ? fallback : ['true', 'yes', '1'].includes(word);
  }
  function duration(flag: keyof Flags, fallback: string, least: number): number {
    const { text: given, refuse } = settingOf(flags, flag);
    try {
      const milliseconds = parseDuration(given || fallback);
      if (milliseconds >= least) return milliseconds;
    } catch (error) {
      throw refuse(messageOf(error));
    }
    throw refuse(`"${given}" is less than ${least}ms`);
  }

  const mode = choice('mode', ['standalone', 'controller', 'server']);
  if (mode !== '' && mode !== 'standalone') {
    throw settingOf(flags, 'mode').refuse(`the mode ${mode} is not built; use standalone`);
  }
  if (text('controller_network')) {
    const why = 'the modes controller and server are not built, so leave this out';
    throw settingOf(flags, 'controller_network').refuse(why);
  }
  const { DOCKER_HOST, DOCKER_CERT_PATH, DOCKER_API_VERSION } = process.env;
  const hosts = list('docker_sockets').filter(Boolean);
  const isListed = hosts.length > 0;
  const engines = (isListed ? hosts : [DOCKER_HOST || LOCAL_ENGINE]).map(
    (host, index): EngineAddress => ({
      host,
      certificates: list('docker_certs_path')[index] || (isListed ? undefined : DOCKER_CERT_PATH),
      apiVersion: list('docker_apis_version')[index] || (isListed ? undefined : DOCKER_API_VERSION),
    }),
  );
  return {
    engines,
    ingressNetworks: list('ingress_networks').filter(Boolean),
    baseFile: text('caddyfile_path'),
    labelPrefix: text('label_prefix') || 'caddy',
    proxiesTasks: isOn('proxy_service_tasks', true),
    leavesOutFaults: isOn('process_caddyfile', true),
    scansStopped: isOn('scan_stopped_containers', false),
    pollingInterval: duration('polling_interval', '30s', 1),
    throttleInterval: duration('event_throttle_interval', '100ms', 0),
    logLevel: choice('log_level', ['debug', 'info', 'warn', 'error', 'panic', 'fatal']),
    logFormat: choice('log_format', ['console', 'json']),
  };
}

export type Options = ReturnType<typeof readOptions>;
