import type { ConfigAdapter } from './adapter.ts';
import type { AdminEndpoint, ConfigLoader } from './admin.ts';
import type { Command } from './command.ts';
import type { DnsNamespaces } from './dns.ts';
import type { EventHandler } from './events.ts';
import type { FileSystem, FileSystemsApp } from './filesystem.ts';
import type { HttpApp, HttpNamespaces } from './http/index.ts';
import type { LoggingApp, LoggingNamespaces } from './logging.ts';
import type { ListenerWrapper } from './network.ts';
import type { Storage } from './storage.ts';
import type { TlsApps, TlsNamespaces } from './tls/index.ts';

/**
 * The interface that the modules of each namespace provide. A plugin adds its own with
 * `declare module 'tsddy/sdk' { interface Namespaces { 'my.things': Thing } }`.
 */
export interface Namespaces
  extends DnsNamespaces, HttpNamespaces, LoggingNamespaces, TlsNamespaces {
  adapters: ConfigAdapter;
  'admin.api': AdminEndpoint;
  commands: Command;
  config_loaders: ConfigLoader;
  'events.handlers': EventHandler;
  filesystems: FileSystem;
  listeners: ListenerWrapper;
  storage: Storage;
}

/** What each app offers to other modules through `ctx.app`. Plugins extend it like `Namespaces`. */
export interface Apps extends TlsApps {
  filesystems: FileSystemsApp;
  http: HttpApp;
  logging: LoggingApp;
}
