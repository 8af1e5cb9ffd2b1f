import { ConfigError, messageOf, type ConfigPath, type Context } from '../../sdk/index.ts';

/** For `catch`: points an error at a place in the config, unless it already has a nearer one. */
export const blame =
  (ctx: Context, ...path: ConfigPath) =>
  (error: unknown): never => {
    throw error instanceof ConfigError ? error : ctx.error(messageOf(error), ...path);
  };
