/** How a DNS host writes the bytes that are not printable: `\DDD` in base 10, or in base 8. */
export type TxtEscapeRadix = 8 | 10;

/** The text of a TXT record as a zone file has it: quoted, escaped, in parts of 255 bytes. */
export function quoteTxt(text: string, radix: TxtEscapeRadix = 10): string {
  const escape = (byte: string) =>
    /["\\]/.test(byte) ? `\\${byte}` : `\\${byte.charCodeAt(0).toString(radix).padStart(3, '0')}`;
  const parts = Buffer.from(text)
    .toString('latin1')
    .match(/.{1,255}/gs) ?? [''];
  return parts.map((part) => `"${part.replace(/["\\]|[^ -~]/g, escape)}"`).join(' ');
}

/** The reverse of `quoteTxt`. What does not begin with a quote is returned as it is. */
export function unquoteTxt(quoted: string, radix: TxtEscapeRadix = 10): string {
  if (!quoted.startsWith('"')) return quoted;
  const bytes = Buffer.from(quoted)
    .toString('latin1')
    .slice(1)
    .replace(/\\(\d{3})|\\(.)|"\s*"?/gs, (_, code?: string, escaped?: string) =>
      code ? String.fromCharCode(Number.parseInt(code, radix)) : (escaped ?? ''),
    );
  return Buffer.from(bytes, 'latin1').toString();
}
