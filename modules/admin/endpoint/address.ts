import { messageOf, parseAddress, type ConfigPath, type Context } from '../../../sdk/index.ts';

/** The one address that a `listen` field, which may have placeholders, stands for. */
export function listenAddress(written = '', fallback: string, ctx: Context, ...path: ConfigPath) {
  try {
    const text = ctx.placeholders(written, { unknown: 'error' })();
    if (written && !text) throw new Error(`the address ${written} is empty`);
    return parseAddress(text || fallback);
  } catch (error) {
    throw ctx.error(messageOf(error), ...path);
  }
}
