import {
  applicableRange,
  conditionalStatus,
  ownerOf,
  parseRanges,
  type ByteRange,
  type HttpRequest,
  type HttpResponse,
  type Validators,
} from '../../../../sdk/index.ts';
import type { Steps } from '../../files/steps.ts';
import { sendPieces, type Body } from './body.ts';
import { contentRange, multipart } from './ranges.ts';

/** How a file is to be sent. */
export interface Delivery extends Validators {
  readonly type: string | undefined;
  /** The encoding of a sidecar. */
  readonly encoding: string | undefined;
  /** In place of 200. Conditions and ranges do not apply then. */
  readonly status: number | undefined;
  /** Whether an earlier handler needs the whole body, whatever the client asked for. */
  readonly whole: boolean;
}

function endWithout(response: HttpResponse, status: number): void {
  response.status = status;
  response.file = undefined;
  response.headers.delete('content-type');
  response.end();
}

/** Sets the status and headers for the ranges asked for, and returns the pieces of the body. */
function describeRanges(response: HttpResponse, ranges: ByteRange[], size: number, type?: string) {
  response.status = 206;
  response.file = undefined;
  const [only] = ranges;
  if (only && ranges.length === 1) {
    response.headers.set('Content-Range', contentRange(only, size));
    return ranges;
  }
  const parts = multipart(ranges, size, type);
  response.headers.set('Content-Type', parts.type);
  return parts.pieces;
}

/** Answers with a file, heeding the request's conditions and ranges. */
export function* sendFile(
  request: HttpRequest,
  response: HttpResponse,
  body: Body,
  delivery: Delivery,
): Steps<void> {
  const { headers } = response;
  const { size } = body.info;
  const { etag, lastModified, type, encoding, status, whole } = delivery;
  if (etag) headers.set('Etag', etag);
  if (lastModified) headers.set('Last-Modified', lastModified);

  const isNegotiable = status === undefined && !whole;
  const refusal = isNegotiable && conditionalStatus(request.headers, delivery);
  if (refusal) return endWithout(response, refusal);
  const asked = isNegotiable && applicableRange(request.headers, delivery);
  let ranges = asked ? parseRanges(asked, size) : undefined;
  if (ranges?.length === 0) {
    headers.set('Content-Range', `bytes */${size}`);
    return endWithout(response, 416);
  }
  // Content-Encoding would be taken to describe the multipart body, not its parts.
  if (encoding && ranges && ranges.length > 1) ranges = undefined;

  response.status = status ?? 200;
  if (type) headers.set('Content-Type', type);
  if (encoding) headers.set('Content-Encoding', encoding);
  if (isNegotiable) headers.set('Accept-Ranges', 'bytes');
  const pieces = ranges
    ? describeRanges(response, ranges, size, type)
    : [{ start: 0, length: size }];
  headers.set('Content-Length', String(pieces.reduce((sum, { length }) => sum + length, 0)));
  if (body.bytes && !ranges) return response.end(body.bytes);
  if (request.original.method === 'HEAD' && !whole) return response.end();
  yield* sendPieces(response, body, pieces, ownerOf(request));
}
