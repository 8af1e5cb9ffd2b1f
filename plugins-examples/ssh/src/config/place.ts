import { ConfigError, messageOf, type ConfigPath, type Context } from 'tsddy/sdk';

/** A part of the app's config, for errors that point at it. */
export class Place {
  readonly ctx: Context;
  readonly #path: ConfigPath;

  constructor(ctx: Context, path: ConfigPath) {
    this.ctx = ctx;
    this.#path = path;
  }

  at(...path: ConfigPath): Place {
    return new Place(this.ctx, [...this.#path, ...path]);
  }

  error(message: string): ConfigError {
    return this.ctx.error(message, ...this.#path);
  }

  warn(message: string): void {
    this.ctx.warn(message, ...this.#path);
  }

  unbuilt(what: string): ConfigError {
    return this.error(`${what} is not built`);
  }

  /** Throws if `config` has one of these settings. */
  refuse<Config extends object>(config: Config | undefined, ...names: (keyof Config & string)[]) {
    for (const name of names) if (config?.[name]) throw this.at(name).unbuilt(name);
  }

  expand(text: string): string {
    return this.attempt(() => this.ctx.placeholders(text, { unknown: 'error' })());
  }

  attempt<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw error instanceof ConfigError ? error : this.error(messageOf(error));
    }
  }
}
