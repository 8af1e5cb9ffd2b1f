// What other plugins build on. What is exported here keeps working in every later release.
import type { Duplex } from 'node:stream';
import type { Endpoints, MaybePromise, PlaceholderScope, TlsConnectionInfo } from 'tsddy/sdk';

/** What a handler can replace for those after it. */
export interface Layer4Changes extends Partial<Endpoints> {
  readonly socket?: Duplex;
  readonly tls?: TlsConnectionInfo;
}

/** A TCP or Unix connection, or the UDP datagrams of one client. */
export interface Layer4Connection extends Endpoints, PlaceholderScope {
  /** Still holds all that matchers have looked at. Either direction can end on its own. */
  readonly socket: Duplex;
  /** Whether each chunk that is read or written is one datagram. */
  readonly datagrams: boolean;
  /** Set once TLS has been terminated. */
  readonly tls?: TlsConnectionInfo;
  /** Gives a placeholder a value for the rest of this connection. */
  setPlaceholder(name: string, value: unknown): void;
  /** A copy to pass to `next`, which shares the placeholder values. */
  with(changes: Layer4Changes): Layer4Connection;
}

/** Whether a connection matches; undefined if it takes more bytes to tell. */
export type Layer4Verdict = boolean | undefined;

/** `layer4.matchers.*`: decides whether a route applies. Called on the threads that serve. */
export interface Layer4Matcher {
  /**
   * Called with no bytes at first, and then with all that have come for as long as it cannot tell.
   * Say no as early as possible, since later routes wait. It must not read from the socket.
   */
  match(connection: Layer4Connection, bytes: Buffer): MaybePromise<Layer4Verdict>;
}

/** Runs the rest of the routes, and resolves when they have done with the connection. */
export type Layer4Next = (connection: Layer4Connection) => Promise<void>;

/** `layer4.handlers.*`: serves a connection or passes it on. Called on the threads that serve. */
export interface Layer4Handler {
  /** Settles when it has done with the connection, which is then closed. Errors are logged. */
  handle(connection: Layer4Connection, next: Layer4Next): MaybePromise<void>;
}

/** An upstream of `proxy`, as a selection policy sees it. */
export interface Layer4Upstream {
  /** Its addresses, as the config writes them. */
  readonly name: string;
  /** At least 1. */
  readonly weight: number;
  /** How many are open, on all threads. */
  readonly connections: number;
}

/** `layer4.proxy.selection_policies.*`: chooses an upstream. Called on the threads that serve. */
export interface Layer4SelectionPolicy {
  /** `available` are those that are healthy and have room, in the config's order; never none. */
  select<U extends Layer4Upstream>(
    available: readonly U[],
    connection: Layer4Connection,
  ): U | undefined;
}

declare module 'tsddy/sdk' {
  interface Namespaces {
    'layer4.handlers': Layer4Handler;
    'layer4.matchers': Layer4Matcher;
    'layer4.proxy.selection_policies': Layer4SelectionPolicy;
  }
}
