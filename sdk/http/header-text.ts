// Header values are bytes on the wire and text in the SDK. Bytes that are not UTF-8 become the
// lone surrogates U+DC80 to U+DCFF and turn back into the same bytes, so a proxy changes nothing.

const NOT_PLAIN = /[^\t\x20-\x7e]/;
const CONTROLS = /[\x00-\x08\x0a-\x1f\x7f]/g;
const HIGH_BYTES =
  /[\xc2-\xdf][\x80-\xbf]|(?:\xe0[\xa0-\xbf]|\xed[\x80-\x9f]|[\xe1-\xec\xee\xef][\x80-\xbf])[\x80-\xbf]|(?:\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf]{2}|[\x80-\xff]/g;

/** Text from a string that has one byte in each character. Bytes that are not UTF-8 survive. */
export function textFromBytes(bytes: string): string {
  if (!NOT_PLAIN.test(bytes)) return bytes;
  return bytes.replace(HIGH_BYTES, (sequence) =>
    sequence.length === 1
      ? String.fromCharCode(0xdc00 + sequence.charCodeAt(0))
      : Buffer.from(sequence, 'latin1').toString(),
  );
}

/** The reverse of `textFromBytes`: text as UTF-8, with one byte in each character. */
export function bytesFromText(text: string): string {
  return text.replace(/[^\x00-\x7f]/gu, (character) => {
    const code = character.charCodeAt(0);
    if (code >= 0xdc80 && code <= 0xdcff) return String.fromCharCode(code - 0xdc00);
    return Buffer.from(character).toString('latin1');
  });
}

/** A header value as bytes, with a space for each character that could end the header. */
export function wireValue(text: string): string {
  return NOT_PLAIN.test(text) ? bytesFromText(text).replace(CONTROLS, ' ') : text;
}
