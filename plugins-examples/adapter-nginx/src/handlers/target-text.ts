import { bytesFromText, field, type Context, type Template } from 'tsddy/sdk';

/** What nginx encodes. That is less than `rewrite` does, and some back ends tell the difference. */
const UNSAFE = { path: /[^\w!$&'()*+,./:;=@[\]~-]+/g, query: /[^\w!$'()*,./:=@[\]~-]+/g };

const percentEncode = (text: string) =>
  Buffer.from(bytesFromText(text), 'latin1').toString('hex').toUpperCase().replace(/../g, '%$&');

export const decodedField = field.strings(
  'The placeholders, in braces, whose values must be encoded. None by default.',
);

/** Part of a request's target. Placeholders stand in it as they are, but for the `decoded` ones. */
export const compileTarget = (
  ctx: Context,
  part: keyof typeof UNSAFE,
  text = '',
  decoded: readonly string[] = [],
): Template =>
  ctx.placeholders(text, {
    unknown: 'empty',
    escape: (value, name) =>
      decoded.includes(`{${name}}`) ? value.replace(UNSAFE[part], percentEncode) : value,
  });
