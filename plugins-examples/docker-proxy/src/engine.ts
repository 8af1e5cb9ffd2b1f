// A client for the few calls of Docker's Engine API that are needed. All of them only read.
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ConfigError, messageOf, type Logger } from 'tsddy/sdk';
import {
  httpClient,
  type HttpAnswer,
  type HttpClient,
  type HttpClientOptions,
} from 'tsddy/sdk/net';
import type { EngineAddress } from './options.ts';

const LARGEST_ANSWER = 64 << 20;
const LONGEST_EVENT = 1 << 20;
const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 5000;

const EVENT_FILTERS = JSON.stringify({ type: ['container', 'network', 'service', 'config'] });
/** Not `exec_start` and its like, which every health check brings. Podman says `died`. */
const CHANGES =
  /^(create|start|stop|died?|destroy|remove|rename|update|(dis)?connect|(un)?pause|health_status:.*)$/;

/** An answer of the engine other than success. */
export class EngineRefusal extends Error {
  readonly status: number;

  constructor(target: string, { status, text }: HttpAnswer) {
    const reason = /"message":\s*"((?:[^"\\]|\\.)*)/.exec(text.slice(0, 500))?.[1];
    super(`GET ${target.split('?')[0]} gave the status ${status}${reason ? `: ${reason}` : ''}`);
    this.status = status;
  }
}

function tlsOf(folder: string): HttpClientOptions['tls'] {
  const read = (name: string) => readFileSync(path.join(folder, name), 'utf8');
  try {
    return {
      roots: [read('ca.pem')],
      systemRoots: false,
      keyPair: { chain: read('cert.pem'), key: read('key.pem') },
      insecureSkipVerify: !process.env.DOCKER_TLS_VERIFY,
    };
  } catch (error) {
    throw new ConfigError(`cannot read Docker's certificates: ${messageOf(error)}`);
  }
}

function endpointOf({ host, certificates }: EngineAddress): HttpClientOptions & { url: string } {
  const [, scheme, rest = ''] = /^(\w+):\/\/(.+)$/.exec(host) ?? [];
  const url = 'http://docker';
  if (scheme === 'unix') return { url, socketPath: rest };
  if (scheme === 'npipe') return { url, socketPath: rest.replaceAll('/', '\\') };
  if (scheme === 'ssh') throw new ConfigError(`${host}: reaching Docker over ssh:// is not built`);
  if (scheme !== 'tcp' && scheme !== 'http' && scheme !== 'https') {
    const hint = 'write unix:///path/to/docker.sock or tcp://host:2375';
    throw new ConfigError(`"${host}" is not the address of a Docker engine`, { hint });
  }
  const isSecure = Boolean(scheme === 'https' || certificates || process.env.DOCKER_TLS_VERIFY);
  return {
    url: `${isSecure ? 'https' : 'http'}://${rest.replace(/\/$/, '')}`,
    tls: certificates ? tlsOf(certificates) : undefined,
  };
}

/** Calls `onChange` for each event of a feed that may change a site, or that cannot be read. */
function eventReader(onChange: () => void): (chunk: Buffer) => void {
  let rest = '';
  return (chunk) => {
    const lines = (rest + chunk.toString('latin1')).split('\n');
    rest = lines.pop()?.slice(0, LONGEST_EVENT) ?? '';
    for (const line of lines.filter((each) => each.trim())) {
      try {
        if (CHANGES.test(JSON.parse(line).Action)) onChange();
      } catch {
        onChange();
      }
    }
  };
}

export class Engine {
  readonly host: string;
  /** Whether its containers run on this machine. */
  readonly isLocal: boolean;
  readonly #url: string;
  readonly #client: HttpClient;
  readonly #fixedVersion: string | undefined;
  #version: string | undefined;

  constructor(address: EngineAddress, log: Logger) {
    const { url, ...connection } = endpointOf(address);
    this.host = address.host;
    this.isLocal = connection.socketPath !== undefined;
    this.#url = url;
    this.#client = httpClient({ ...connection, direct: true, maxBytes: LARGEST_ANSWER });
    this.#fixedVersion = address.apiVersion?.replace(/^v/, '');
    if (connection.tls?.insecureSkipVerify) {
      const message = "Docker's certificate is not checked, since DOCKER_TLS_VERIFY is not set";
      log.warn(message, { engine: this.host });
    }
  }

  /** Asks for the engine's own version of the API, since a newer engine refuses old ones. */
  async negotiate(signal: AbortSignal): Promise<void> {
    this.#version =
      this.#fixedVersion ||
      (await this.#client.request(`${this.#url}/_ping`, { signal })).headers['api-version'];
  }

  async get<T>(target: string, signal: AbortSignal): Promise<T> {
    const answer = await this.#client.request(this.#urlOf(target), { signal });
    if (answer.status !== 200) throw new EngineRefusal(target, answer);
    return JSON.parse(answer.text);
  }

  /** Follows the events until `signal`. Each new connection is a change, as some may be missed. */
  async follow(onChange: () => void, log: Logger, signal: AbortSignal): Promise<void> {
    const target = `/events?filters=${encodeURIComponent(EVENT_FILTERS)}`;
    let lastFailure = '';
    for (let pause = FIRST_PAUSE_MS; !signal.aborted;) {
      let connectedAt = Infinity;
      const stream = (status: number) => {
        if (status !== 200) return undefined;
        [connectedAt, lastFailure] = [performance.now(), ''];
        log.info("following Docker's events", { engine: this.host });
        onChange();
        return eventReader(onChange);
      };
      try {
        await this.negotiate(signal);
        const answer = await this.#client.request(this.#urlOf(target), {
          signal,
          stream,
          timeout: 0,
        });
        if (answer.status !== 200) throw new EngineRefusal(target, answer);
      } catch (error) {
        if (!signal.aborted && messageOf(error) !== lastFailure) {
          log.warn("cannot follow Docker's events; trying again", { engine: this.host, error });
        }
        lastFailure = messageOf(error);
      }
      if (performance.now() - connectedAt > LONGEST_PAUSE_MS) pause = FIRST_PAUSE_MS;
      await sleep(pause, undefined, { signal }).catch(() => undefined);
      pause = Math.min(2 * pause, LONGEST_PAUSE_MS);
    }
  }

  #urlOf(target: string): string {
    return this.#url + (this.#version ? `/v${this.#version}` : '') + target;
  }
}
