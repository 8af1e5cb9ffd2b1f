import http from 'node:http';
import type { Socket } from 'node:net';
import { HeaderMap, type UpstreamHead, type UpstreamRequest } from '../../../../../../sdk/index.ts';
import type { Call, Connection, ConnectionOwner, ConnectionSettings } from './connection.ts';
import { sendBody, trailersOf } from './request-body.ts';

/** Whether a request needs what undici cannot do: wait for 100 Continue, send trailers, or upgrade. */
export const needsOwnConnection = ({ upgrade, body, headers }: UpstreamRequest): boolean =>
  upgrade !== undefined ||
  (body !== undefined && (headers.has('expect') || headers.has('trailer')));

function headOf(message: http.IncomingMessage): UpstreamHead {
  const { statusCode: status = 0, statusMessage: reason, httpVersion: version } = message;
  return { status, reason, version, headers: HeaderMap.fromWire(message.rawHeaders.slice()) };
}

function wireOf({ host, headers, upgrade, body }: UpstreamRequest): string[] {
  headers.delete('connection');
  const wire = ['Host', host, ...headers.toWire(), 'Connection', upgrade ? 'Upgrade' : 'close'];
  if (upgrade) wire.push('Upgrade', upgrade);
  if (body && !headers.has('content-length')) wire.push('Transfer-Encoding', 'chunked');
  return wire;
}

/** An HTTP/1.1 connection that carries one request, on node:http. */
export class SingleUseConnection implements Connection {
  readonly multiplexed = false;
  idle = true;
  readonly #socket: Socket;
  readonly #owner: ConnectionOwner;
  readonly #settings: ConnectionSettings;
  /** An upgraded connection is no longer the pool's, and no longer counts toward its limit. */
  #upgraded = false;

  constructor(socket: Socket, owner: ConnectionOwner, settings: ConnectionSettings) {
    this.#socket = socket.once('close', () => owner.changed(this));
    this.#owner = owner;
    this.#settings = settings;
  }

  get closed(): boolean {
    return this.#socket.destroyed || this.#upgraded;
  }

  get ready(): boolean {
    return this.idle && !this.closed;
  }

  close(): void {
    this.#socket.destroy();
  }

  send({ request, uri, receiver }: Call): void {
    let message: http.IncomingMessage | undefined;
    const fail = (error: unknown) => {
      receiver.fail(error);
      this.close();
    };
    this.idle = false;
    const outgoing = http.request({
      createConnection: () => this.#socket,
      method: request.target.method,
      path: uri,
      headers: wireOf(request),
      maxHeaderSize: this.#settings.mostHeaderBytes,
    });
    outgoing.maxHeadersCount = 0;
    outgoing.on('error', (error) => message?.complete || fail(error));
    outgoing.on('information', ({ statusCode, rawHeaders }) => {
      if (statusCode !== 100) receiver.inform(statusCode, HeaderMap.fromWire(rawHeaders));
    });
    outgoing.on('upgrade', (answer, socket, early) => {
      if (early.length > 0) socket.unshift(early);
      receiver.upgrade(headOf(answer), socket);
      this.#upgraded = true;
      this.#owner.changed(this);
    });
    outgoing.on('response', (answer) => {
      if (Number(answer.statusCode) < 200) {
        return fail(new Error(`${answer.statusCode} is not a final status`));
      }
      message = answer;
      receiver.head(headOf(answer));
      answer.on('data', (chunk) => receiver.data(chunk) || answer.pause()).on('error', fail);
      answer.on('end', () => {
        receiver.end(HeaderMap.fromWire(answer.rawTrailers));
        this.close();
      });
    });
    receiver.begin({ resume: () => void message?.resume(), cancel: () => this.close() });
    // The trailers have to be in place before the pipe ends the request.
    request.body?.once('end', () => outgoing.addTrailers(trailersOf(request)));
    sendBody(request, outgoing, this.#settings.continueTimeout, fail);
  }
}
