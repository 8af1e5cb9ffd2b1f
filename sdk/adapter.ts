import type { CaddyfileStatement } from './caddyfile.ts';
import type { Config } from './host.ts';
import type { MaybePromise } from './module.ts';

/** `adapters.*`: turns another config format into Caddy's JSON. Called on the main thread. */
export interface ConfigAdapter {
  /** File name endings, such as `.yaml`, that choose this adapter when no flag does. */
  readonly extensions?: readonly string[];
  /**
   * Says that adapting runs the text as a program. Such an adapter reads only what the command line
   * names, and never what comes through the admin API or a config loader.
   */
  readonly runsCode?: boolean;
  /** `file` names the text in errors, and relative imports start from its folder. */
  adapt(text: string, file: string): MaybePromise<Config>;
  /**
   * Offered by `caddyfile`, for a module that puts a config together from pieces: the two halves of
   * `adapt`. A word of a statement stays one word, whatever it holds.
   */
  readonly statements?: {
    /** Fills in `{$VARIABLES}`, but leaves imports as they are. */
    parse(text: string, file: string): Promise<CaddyfileStatement[]>;
    adapt(statements: readonly CaddyfileStatement[], file: string): Promise<Config>;
  };
}
