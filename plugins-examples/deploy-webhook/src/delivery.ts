// Whether a request comes from the forge, and the JSON that it has brought.
import { createHmac, hash, timingSafeEqual } from 'node:crypto';
import { HttpError, ownerOf, shareThread, type HttpRequest, type WorkOwner } from 'tsddy/sdk';

/** GitHub and GitLab send no larger payload. */
const LARGEST_BODY = 25 * 1024 * 1024;
const SLICE = 16 * 1024;
const FORM = 'payload=';

/** Each holds an HMAC-SHA256. GitHub's `X-Hub-Signature` has SHA-1, and Bitbucket's SHA-256. */
const SIGNATURE_HEADERS = [
  'X-Gitea-Signature',
  'X-Forgejo-Signature',
  'X-Gogs-Signature',
  'X-Hub-Signature-256',
  'X-Hub-Signature',
];

/** The signatures of a request that are well formed. Gitea and Forgejo send several. */
function signaturesOf({ headers }: HttpRequest): Buffer[] {
  return SIGNATURE_HEADERS.flatMap((name) => {
    const [, hex] = /^(?:sha256=)?([\da-f]{64})$/i.exec(headers.get(name) ?? '') ?? [];
    return hex ? [Buffer.from(hex, 'hex')] : [];
  });
}

async function macOf(bytes: Buffer, secret: string, owner: WorkOwner): Promise<Buffer> {
  const mac = createHmac('sha256', secret);
  for (let at = 0; at < bytes.length; at += SLICE) {
    mac.update(bytes.subarray(at, at + SLICE));
    await shareThread(owner);
  }
  return mac.digest();
}

/** The payload inside a form, or else the body. A form is told by its content, which is signed. */
async function payloadOf(body: Buffer, owner: WorkOwner): Promise<Buffer> {
  if (body.toString('latin1', 0, FORM.length) !== FORM) return body;
  const end = body.includes('&') ? body.indexOf('&') : body.length;
  const unescape = (_: string, hex?: string) =>
    hex ? String.fromCharCode(Number.parseInt(hex, 16)) : ' ';
  const parts = [];
  // Anyone can send a form, so it is decoded in slices, none of which ends inside an escape.
  for (let at = FORM.length; at < end;) {
    let text = body.toString('latin1', at, Math.min(at + SLICE, end));
    if (at + SLICE < end) text = text.replace(/%.?$/s, '');
    at += text.length;
    parts.push(Buffer.from(text.replace(/\+|%([\da-f]{2})/gi, unescape), 'latin1'));
    await shareThread(owner);
  }
  return Buffer.concat(parts);
}

/** Gitea and Forgejo can deliver by GET too. Any other GET is a health check. */
export const isDelivery = (request: HttpRequest): boolean =>
  request.method === 'POST' || (request.method === 'GET' && request.query.has('payload'));

async function bodyOf(request: HttpRequest): Promise<Buffer> {
  if (request.method === 'GET') return Buffer.from(request.query.get('payload') ?? '');
  const { buffer, byteOffset, byteLength } = await request.bytes(LARGEST_BODY);
  return Buffer.from(buffer, byteOffset, byteLength);
}

/** The payload of a delivery that proves the secret; otherwise an error of 401. */
export async function provenPayload(request: HttpRequest, secret: string): Promise<Buffer> {
  const owner = ownerOf(request);
  const signatures = signaturesOf(request);
  const token = request.headers.get('X-Gitlab-Token');
  if (signatures.length === 0) {
    if (!token) throw new HttpError(401, 'the request has no signature');
    // GitLab signs nothing, and sends the secret itself.
    const given = hash('sha256', Buffer.from(token, 'latin1'), 'buffer');
    if (!timingSafeEqual(given, hash('sha256', secret, 'buffer')))
      throw new HttpError(401, 'the token is wrong');
    return bodyOf(request);
  }
  const body = await bodyOf(request);
  const payload = await payloadOf(body, owner);
  // Of a form, GitHub signs the body, but Gitea, Forgejo and Gogs sign the payload inside.
  for (const signed of new Set([body, payload])) {
    const expected = await macOf(signed, secret, owner);
    if (signatures.some((signature) => timingSafeEqual(signature, expected))) return payload;
  }
  throw new HttpError(401, 'the signature is wrong');
}
