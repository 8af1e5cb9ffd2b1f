import type { Socket } from 'node:net';
import type { Host, Logger, LoggingApp, Remote, ThreadInfo } from '../sdk/index.ts';
import { blame } from './blame.ts';
import type { Acceptor } from './listeners/acceptor.ts';
import { RoutedLogger, standardError } from './logger.ts';
import { MetricStore } from './metrics.ts';
import { Pace } from './pace.ts';
import { Pool } from './pool.ts';
import type { Scope } from './scope.ts';
import type { MainCalls } from './threads/protocol.ts';

const ignore = () => undefined;

/** What one thread of one server keeps from config to config. */
export class Thread {
  readonly info: ThreadInfo;
  readonly host: Host;
  readonly main: Remote<MainCalls>;
  readonly pool = new Pool();
  readonly pace = new Pace();
  readonly metrics = new MetricStore();
  /** Every config that has not been cleaned up, by its number. */
  readonly scopes = new Map<number, Scope>();
  /** The logging of the active config. */
  logging?: LoggingApp;
  active?: Scope;
  /** To be refreshed whenever the addresses of the active config change. */
  acceptor?: Acceptor;
  readonly logRoute: () => LoggingApp;
  readonly log: Logger;

  constructor(index: number, host: Host, main: Remote<MainCalls>, fallback = standardError) {
    this.info = { index, isMain: index === 0 };
    this.host = host;
    this.main = main;
    this.logRoute = () => this.logging ?? fallback;
    this.log = new RoutedLogger(this.logRoute, '');
  }

  /** Hands a connection to the module of the active config that listens on `address`, if one does. */
  serve(address: string, socket: Socket): boolean {
    const onConnection = this.active?.listeners.get(address);
    if (!onConnection) return false;
    try {
      // A client may reset the connection at any time, which is no reason to end the process.
      onConnection(socket.on('error', ignore));
    } catch (error) {
      socket.destroy();
      this.log.error('a listener failed to take a connection', { address, error });
    }
    return true;
  }

  snapshotMetrics() {
    for (const update of this.active?.metricUpdates ?? []) {
      try {
        update();
      } catch (error) {
        this.log.error('a module failed to update its metrics', { error });
      }
    }
    return this.metrics.snapshot();
  }

  /** Keeps the thread alive when a module lets an error escape. */
  logEscapedErrors(): void {
    const report = (what: string) => (error: unknown) => {
      const stack = error instanceof Error ? error.stack : undefined;
      this.log.error(what, { error, ...blame(), thread: this.info.index, stack });
    };
    process.on('unhandledRejection', report('unhandled rejection'));
    process.on('uncaughtException', report('uncaught exception'));
  }
}
