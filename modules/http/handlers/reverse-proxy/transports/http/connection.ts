import type { UpstreamReceiver, UpstreamRequest } from '../../../../../../sdk/index.ts';

/** One request on its way to a connection. */
export interface Call {
  readonly request: UpstreamRequest;
  /** The request's target as the connection's peer needs it; a forward proxy gets a whole URL. */
  readonly uri: string;
  readonly receiver: UpstreamReceiver;
  /** Opens a connection that can carry it. */
  readonly connect: (owner: ConnectionOwner) => Promise<Connection>;
  /** Where HTTP/1.1 is allowed too: takes the call back, since HTTP/2 could not carry it. */
  readonly avoidHttp2?: (error: unknown) => void;
  /** How often it has been sent back because its connection had gone. */
  restarts: number;
}

/** What the connections to one back end have found out about it. */
export interface Habits {
  /** It closes a connection after one response, without saying so. */
  closesAtOnce: boolean;
}

/** What a connection tells its pool. */
export interface ConnectionOwner {
  readonly habits: Habits;
  /** It can take another request, or has closed. */
  changed(connection: Connection): void;
  /** It could not carry the call, which is safe to send again. */
  restart(call: Call, error: unknown): void;
}

/** A connection to a back end. */
export interface Connection {
  /** Whether it carries many requests at once. */
  readonly multiplexed: boolean;
  readonly closed: boolean;
  /** Whether it can take a request now. */
  readonly ready: boolean;
  /** Whether it carries none. */
  readonly idle: boolean;
  send(call: Call): void;
  close(): void;
}

/** What connections are set up with. */
export interface ConnectionSettings {
  readonly mostHeaderBytes: number;
  /** Milliseconds that an unused connection is kept; 0 closes it after each request. */
  readonly idleTimeout: number;
  /** Milliseconds to wait for 100 Continue before the body is sent anyway. */
  readonly continueTimeout: number;
}

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE']);

/** Whether it does no harm if the back end sees the request twice. */
export const isRepeatable = ({ target, body }: UpstreamRequest): boolean =>
  !body && SAFE_METHODS.has(target.method);
