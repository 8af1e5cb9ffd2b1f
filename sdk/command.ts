import path from 'node:path';
import type { Config } from './host.ts';
import type { MaybePromise, Module } from './module.ts';
import { field, type Schema } from './schema.ts';

/**
 * How a command is written. The module `commands.hash_password` is `tsddy hash-password`. Each
 * property of its schema is a flag (`access_log` is `--access-log`; a list may be repeated), except
 * `args`, a list of texts that takes the other words.
 */
export interface CommandSyntax {
  /** What follows the flags in the usage line, such as `<url>`. */
  readonly usage?: string;
  /** More than the description says, for `tsddy help <command>`. */
  readonly details?: string;
  /** One-letter flags, and the property that each stands for. `-c` and `-a` come with `configFlags`. */
  readonly short?: Readonly<Record<string, string>>;
}

/** `commands.*`: a subcommand, whose config is its flags. Runs on the main thread. */
export interface Command {
  /** Returns the exit status, 0 by default; the process then ends. A throw is printed, and gives 1. */
  run(cli: CommandLine): MaybePromise<number | void>;
}

/** One flag of a command. */
export interface Flag {
  /** Without its dashes, such as `access-log`. */
  readonly name: string;
  readonly short: string | undefined;
  /** The property of the command's config that it sets. */
  readonly property: string;
  readonly schema: Schema;
}

/** The flags of a `commands.*` module. */
export function flagsOf({ schema, command }: Module): Flag[] {
  const shorts = Object.entries({ c: 'config', a: 'adapter', ...command?.short });
  return Object.entries(schema.properties ?? {})
    .filter(([property]) => property !== 'args')
    .map(([property, each]) => ({
      name: property.replaceAll('_', '-'),
      short: shorts.findLast(([, named]) => named === property)?.[0],
      property,
      schema: each,
    }));
}

/** `--config`, `--adapter` and `--envfile`, to spread into the schema of a command. */
export const configFlags = {
  config: field.string('The config file, or - for standard input. ./Caddyfile by default.'),
  adapter: field.string("The config's format. By default the file's name says which."),
  envfile: field.strings('A file of KEY=VALUE lines to add to the environment first.'),
};

/** `--address` and `configFlags`, for a command that calls a running server. */
export const adminFlags = {
  address: field.string("The admin API's address. By default the config's, or localhost:2019."),
  ...configFlags,
  config: field.string("A config file to take the admin API's address from."),
};

/** The values of `configFlags`. */
export interface ConfigFlags {
  readonly config?: string;
  readonly adapter?: string;
  readonly envfile?: readonly string[];
}

/** The values of `adminFlags`. */
export interface AdminFlags extends ConfigFlags {
  readonly address?: string;
}

/** A request to the admin API of a running server. */
export interface AdminCall {
  /** GET by default. */
  readonly method?: string;
  /** With its query, and percent-encoded. */
  readonly path: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** The body. */
  readonly json?: unknown;
}

/** What commands have in common. The module `cli` provides it. */
export interface CommandLine {
  /**
   * Adds the variables of `--envfile` to the environment, as `readConfig` and `callAdmin` do. Only a
   * test's stand-in may lack it.
   */
  loadEnvFiles?(flags: ConfigFlags): Promise<void>;
  /** Reads and adapts the config that the flags name, and logs its warnings. Throws if there is none. */
  readConfig(flags: ConfigFlags): Promise<Config>;
  /**
   * Runs a config until a signal or the admin API stops it, and resolves to the exit status.
   * `onReady` is called once it serves.
   */
  serve(config: Config, onReady?: () => MaybePromise<void>): Promise<number>;
  /** Resolves to the body of the answer. Throws, with the server's message, unless its status is 2xx. */
  callAdmin(flags: AdminFlags, call: AdminCall): Promise<string>;
}

/**
 * What users type to run this program. Installed as `caddy`, by a copy or a link, it stands in for
 * Caddy and uses Caddy's folders. An ending is ignored, as in `caddy.exe` and `caddy.custom`.
 */
export function programName(): 'tsddy' | 'caddy' {
  const script = path.basename(process.argv[1] ?? '');
  // An upgrade sets this variable if it cannot start the new process by the name of the old.
  const [invoked, file] = [process.env.TSDDY_INVOKED_AS ?? process.argv0, process.execPath].map(
    (each) => path.basename(each).replace(/\..*/, '').toLowerCase(),
  );
  return invoked !== 'tsddy' && [invoked, file, script].includes('caddy') ? 'caddy' : 'tsddy';
}
