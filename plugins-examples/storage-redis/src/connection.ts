import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatDuration, joinHostPort, messageOf } from 'tsddy/sdk';
import { NetworkError } from 'tsddy/sdk/net';
import type { Client } from './client.ts';
import type { Settings } from './settings.ts';

/** Replies by which a server says that it is not, or not yet, the one to ask. */
const NOT_NOW = /\b(READONLY|LOADING|MASTERDOWN|CLUSTERDOWN|TRYAGAIN|NOREPLICAS|max number of)\b/;

/** A cluster reports that no node answered, and keeps the reason inside. */
const causeOf = (error: unknown): unknown => Object(error).lastNodeError ?? error;

function mayPass(error: unknown): boolean {
  if (Object(error).name === 'ReplyError') return NOT_NOW.test(messageOf(error));
  return !/certificate|wrong-name|not-tls/.test(NetworkError.from(error).fault);
}

/** One thread's link to Redis, made by the first command. */
export class Connection {
  readonly #settings: Settings;
  readonly #closed = new AbortController();
  #client?: Promise<Client>;
  #ready?: Promise<unknown>;
  /** See `StorageLeases`. */
  lastOutage?: number;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** Runs a command that is safe to repeat, and repeats it through a restart or a failover. */
  async use<T>(command: (client: Client) => Promise<T>): Promise<T> {
    const { nodes, timeout } = this.#settings;
    const deadline = performance.now() + timeout;
    for (let attempt = 0; ; attempt++) {
      try {
        return await this.#attempt(command);
      } catch (failure) {
        const error = causeOf(failure);
        const isLate = attempt > 0 && performance.now() > deadline;
        if (isLate || !mayPass(error) || this.#closed.signal.aborted) {
          const where = nodes.map(({ host, port }) => joinHostPort(host, port)).join(', ');
          // Without its cause, which holds the arguments of the command: a password, or a private key.
          throw new Error(`Redis at ${where}: ${messageOf(error)}`);
        }
        await sleep(Math.min(25 * 2 ** attempt, 400));
      }
    }
  }

  async close(): Promise<void> {
    this.#closed.abort();
    (await this.#client)?.disconnect();
  }

  async #attempt<T>(command: (client: Client) => Promise<T>): Promise<T> {
    if (this.#closed.signal.aborted) throw new Error('the storage is closed');
    const client = await (this.#client ??= this.#open());
    let socket;
    try {
      if (client.status !== 'ready')
        await (this.#ready ??= this.#connect(client).finally(() => (this.#ready = undefined)));
      socket = 'stream' in client ? client.stream : undefined;
      return await command(client);
    } catch (error) {
      if (mayPass(causeOf(error))) {
        this.lastOutage = performance.now();
        // This server hangs or has become a replica. Its address, or a Sentinel, leads to the new one.
        socket?.destroy();
        if ('refreshSlotsCache' in client && client.status === 'ready') client.refreshSlotsCache();
      }
      throw error;
    }
  }

  async #connect(client: Client): Promise<void> {
    const { timeout } = this.#settings;
    const done = new AbortController();
    const signal = AbortSignal.any([done.signal, this.#closed.signal]);
    // The client tells why it has no connection by an event, which rejects this.
    const ready = once(client, 'ready', { signal });
    const late = sleep(timeout, undefined, { signal }).then(() => {
      throw new Error(`no connection within ${formatDuration(timeout)}`);
    });
    const attempt = client.status === 'wait' || client.status === 'end' ? [client.connect()] : [];
    await Promise.race([ready, late, ...attempt]).finally(() => done.abort());
  }

  async #open(): Promise<Client> {
    const { createClient } = await import('./client.ts');
    const client = createClient(this.#settings);
    const noteOutage = () => (this.lastOutage = performance.now());
    client.on('error', () => undefined);
    // A cluster gets over the loss of a node by itself, so no command need fail for it.
    client.once('ready', () => ['close', '-node'].forEach((event) => client.on(event, noteOutage)));
    return client;
  }
}
