import type { HeaderMap, UpstreamHead } from '../../../../../../sdk/index.ts';
import { parseFields } from '../fields.ts';
import { Lines } from '../lines.ts';

const MOST_HEAD_BYTES = 1024 * 1024;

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
  readonly #lines = new Lines();

  /** Once the blank line has come: the head, and the start of the body. Throws if it is not valid. */
  read(chunk: Buffer): [head: UpstreamHead, rest: Buffer] | undefined {
    const end = this.#lines.gather(chunk, 0, 'blank line');
    if (this.#lines.text.length > MOST_HEAD_BYTES) throw new Error('its headers are too long');
    const text = this.#lines.take();
    return text === undefined ? undefined : [headOf(parseFields(text)), chunk.subarray(end)];
  }
}
