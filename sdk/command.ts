import type { MaybePromise } from './module.ts';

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
  /** One-letter flags, and the property that each stands for. */
  readonly short?: Readonly<Record<string, string>>;
}

/** `commands.*`: a subcommand, whose config is its flags. Runs on the main thread. */
export interface Command {
  /** Returns the exit status, 0 by default; the process then ends. A throw is printed, and gives 1. */
  run(): MaybePromise<number | void>;
}
