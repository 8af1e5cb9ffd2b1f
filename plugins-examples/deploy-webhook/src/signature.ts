import { createHmac, timingSafeEqual } from 'node:crypto';
import type { HeaderMap } from 'tsddy/sdk';

const HEADERS = ['X-Gitea-Signature', 'X-Forgejo-Signature', 'X-Hub-Signature-256'];

/** The signatures of a request that are well formed. Gitea and Forgejo send several. */
export function signaturesOf(headers: HeaderMap): Buffer[] {
  return HEADERS.flatMap((name) => {
    const [, hex] = /^(?:sha256=)?([\da-f]{64})$/i.exec(headers.get(name) ?? '') ?? [];
    return hex ? [Buffer.from(hex, 'hex')] : [];
  });
}

export function isSigned(body: Uint8Array, signatures: readonly Buffer[], secret: string): boolean {
  const expected = createHmac('sha256', secret).update(body).digest();
  return signatures.some((signature) => timingSafeEqual(signature, expected));
}
