import { messageOf, type ConfigPath, type Context } from 'tsddy/sdk';
import { parseHttpUrl, type HttpAnswer } from 'tsddy/sdk/net';

/** What a request for an address may take. */
export const LIMITS = { timeout: 10_000, maxBytes: 256 * 1024 };

/** A URL of the config, which stands at `path`. */
export function webUrl(text: string, ctx: Context, ...path: ConfigPath): URL {
  try {
    return parseHttpUrl(ctx.placeholders(text)());
  } catch (error) {
    throw ctx.error(messageOf(error), ...path);
  }
}

/** The text of a successful answer. */
export function textOf({ status, text }: HttpAnswer): string {
  if (status !== 200) throw new Error(`the status is ${status}`);
  return text;
}
