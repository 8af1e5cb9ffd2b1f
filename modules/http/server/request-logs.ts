import {
  HttpError,
  placeholderText,
  splitHostPort,
  type Logger,
  type LogLevel,
} from '../../../sdk/index.ts';
import { RequestBody } from '../request/body.ts';
import type { Request } from '../request/request.ts';
import { HostMap } from '../routing/host-set.ts';
import { loggedHeaders, loggedRequest } from './log-fields.ts';
import type { ServerConfig } from './schema.ts';

/** A logger and those below it, each made once. */
function family(parent: Logger): (name: string) => Logger {
  const loggers = new Map([['', parent]]);
  // `log_name` may take a name from the request, so not every name can be kept.
  return (name) =>
    loggers.get(name) ??
    (loggers.size < 20_000 ? loggers.getOrInsert(name, parent.named(name)) : parent.named(name));
}

/** The access log and the error log of one server. */
export class RequestLogs {
  readonly #config: ServerConfig['logs'];
  readonly #access: (name: string) => Logger;
  readonly #errors: (name: string) => Logger;
  readonly #namesByHost: HostMap<string[]>;
  readonly #skipped: HostMap<boolean>;

  constructor(log: Logger, config: ServerConfig['logs']) {
    const mapped = Object.entries(config?.logger_names ?? {});
    this.#config = config;
    this.#access = family(log.named('log.access'));
    this.#errors = family(log.named('log.error'));
    this.#namesByHost = new HostMap(
      mapped.map(([host, names]) => [host.toLowerCase(), [names].flat()]),
    );
    // A Caddyfile gives these with the site's port, unless that is 80 or 443.
    this.#skipped = new HostMap(
      (config?.skip_hosts ?? []).map((host) => [splitHostPort(host)[0].toLowerCase(), true]),
    );
  }

  /** Has a request logged when its response is closed, if its host is one that is logged. */
  watch(request: Request): void {
    const config = this.#config;
    if (!config) return;
    const { exchange, hostname, body } = request;
    const mapped = this.#namesByHost.get(hostname) !== undefined;
    if (!mapped && (config.skip_unmapped_hosts || this.#skipped.get(hostname))) return;
    const headers = request.headers.clone();
    const { response } = exchange;

    const write = () => {
      if (exchange.variables?.get('log_skip') === true) return;
      const status = response.started ? response.status : 0;
      const level = status >= 500 ? 'error' : 'info';
      const loggers = this.#loggers(this.#access, request, hostname, level);
      if (loggers.length === 0) return;
      const uuid = exchange.variables?.get('uuid');
      const fields = {
        request: loggedRequest(exchange, headers, config.should_log_credentials),
        bytes_read: body instanceof RequestBody ? body.bytesRead : 0,
        user_id: placeholderText(exchange.provided('http.auth.user.id')),
        duration: (performance.now() - exchange.startedAt) / 1000,
        size: response.size,
        status,
        resp_headers: loggedHeaders(response.headers, config.should_log_credentials),
        ...(uuid !== undefined && { uuid }),
        ...(exchange.logFields && Object.fromEntries(exchange.logFields)),
      };
      const message = exchange.unanswered ? 'NOP' : 'handled request';
      for (const logger of loggers) logger[level](message, fields);
    };
    exchange.whenDone(write);
  }

  /** Logs why a request failed. */
  failure(request: Request, level: LogLevel, error: HttpError, more?: object): void {
    const { exchange } = request;
    const loggers = this.#loggers(this.#errors, request, request.hostname, level);
    if (loggers.length === 0 || exchange.explained) return;
    const fields = {
      request: loggedRequest(exchange, request.headers, this.#config?.should_log_credentials),
      duration: (performance.now() - exchange.startedAt) / 1000,
      status: error.status,
      err_id: error.id,
      ...(isDefect(error) && { stack: Object(error.cause).stack }),
      ...more,
    };
    for (const logger of loggers) logger[level](error.message || `HTTP ${error.status}`, fields);
  }

  #loggers(find: (name: string) => Logger, request: Request, hostname: string, level: LogLevel) {
    const chosen = request.exchange.variables?.get('access_logger_names');
    const names = Array.isArray(chosen)
      ? chosen.map(placeholderText)
      : (this.#namesByHost.get(hostname) ?? [this.#config?.default_logger_name ?? '']);
    return names.map(find).filter((logger) => logger.enabled(level));
  }
}

/** Whether a handler failed by accident, so that its author needs the stack. */
const isDefect = ({ status, cause }: HttpError) =>
  status === 500 &&
  cause instanceof Error &&
  !(cause instanceof HttpError) &&
  (!('code' in cause) || cause instanceof TypeError);
