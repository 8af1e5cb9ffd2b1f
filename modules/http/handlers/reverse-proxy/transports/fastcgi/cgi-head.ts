import { HeaderMap, textFromBytes, type UpstreamHead } from '../../../../../../sdk/index.ts';

const MOST_HEAD_BYTES = 1024 * 1024;
const LINE_FEED = 0x0a;

function headOf(headers: HeaderMap): UpstreamHead {
  // A script that names only a place means a redirect (RFC 3875, 6.2.3).
  const line = headers.get('status') ?? (headers.has('location') ? '302' : '200');
  const [, status, reason] = /^([2-9]\d\d)(?: (.*))?$/.exec(line) ?? [];
  if (!status) throw new Error(`"${line}" is not a valid status`);
  headers.delete('status');
  return { status: Number(status), reason, version: '1.1', headers };
}

/** Reads the header lines that a CGI script starts its output with. */
export class CgiHeadReader {
  readonly #headers = new HeaderMap();
  #line = '';
  #size = 0;

  /** Once the blank line has come: the head, and the start of the body. Throws if it is not valid. */
  read(chunk: Buffer): [head: UpstreamHead, rest: Buffer] | undefined {
    for (let at = 0; at < chunk.length;) {
      const end = chunk.indexOf(LINE_FEED, at) + 1 || chunk.length;
      this.#size += end - at;
      if (this.#size > MOST_HEAD_BYTES) throw new Error('its headers are too long');
      this.#line += chunk.toString('latin1', at, end);
      at = end;
      if (chunk[end - 1] !== LINE_FEED) break;
      const line = textFromBytes(this.#line);
      this.#line = '';
      if (line === '\n' || line === '\r\n') return [headOf(this.#headers), chunk.subarray(at)];
      const colon = line.indexOf(':');
      if (colon < 1) throw new Error('its output does not start with headers');
      this.#headers.append(line.slice(0, colon).trimEnd(), line.slice(colon + 1).trim());
    }
    return undefined;
  }
}
