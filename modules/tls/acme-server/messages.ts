import { ERROR_PREFIX } from '../issuance/acme/protocol/resources.ts';

/** A request, as a serving thread hands it to the server. */
export interface AcmeRequest {
  readonly method: string;
  /** The URL that the server's paths begin with, without a final slash. */
  readonly base: string;
  /** What follows the base and a slash. */
  readonly path: string;
  readonly contentType: string;
  readonly body: string;
}

export interface AcmeAnswer {
  readonly status: number;
  readonly headers?: Readonly<Record<string, string | readonly string[]>>;
  /** An object goes out as JSON. */
  readonly body?: string | object;
}

/** A request that is refused, or a challenge that has failed. The client gets to see it. */
export class AcmeProblem extends Error {
  readonly status: number;
  readonly document: { readonly type: string; readonly detail: string };

  /** `kind` is one of the error types of RFC 8555, without their prefix. */
  constructor(kind: string, detail: string, status = 400, more: object = {}) {
    super(detail);
    this.status = status;
    this.document = { type: ERROR_PREFIX + kind, detail, ...more };
  }

  answer(headers: AcmeAnswer['headers'] = {}): AcmeAnswer {
    const { status, document } = this;
    return {
      status,
      headers: { ...headers, 'Content-Type': 'application/problem+json' },
      body: { ...document, status },
    };
  }
}

export const malformed = (detail: string, status?: number) =>
  new AcmeProblem('malformed', detail, status);
export const unauthorized = (detail: string) => new AcmeProblem('unauthorized', detail, 403);
export const notFound = () => malformed('there is no such resource', 404);
