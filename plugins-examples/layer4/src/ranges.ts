import { expandPrivateRanges, type Context } from 'tsddy/sdk';

/** IP ranges of a config, with placeholders and `private_ranges` written out. */
export const rangesOf = (ctx: Context, written: readonly string[] = []): string[] =>
  expandPrivateRanges(written.map((text) => ctx.placeholders(text, { unknown: 'error' })()));
