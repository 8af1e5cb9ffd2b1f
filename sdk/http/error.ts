import { messageOf } from '../errors.ts';

/**
 * Thrown by a handler or matcher to end a request with a status. The site's error routes
 * (`handle_errors`) run next. The message goes to the log and to `{err.message}`, not to the client.
 */
export class HttpError extends Error {
  override readonly name = 'HttpError';
  readonly status: number;
  #id?: string;

  /** `reason` is a message, or the error that caused this one. */
  constructor(status: number, reason?: unknown) {
    // A 404 is routine, and a stack trace would cost more than the rest of the request.
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = 0;
    super(reason === undefined ? '' : messageOf(reason), { cause: reason });
    Error.stackTraceLimit = stackTraceLimit;
    this.status = status;
  }

  /** A random name for this occurrence, to find its log entry from an error page. */
  get id(): string {
    return (this.#id ??= Math.random().toString(36).slice(2, 11));
  }

  /** `error` itself if it is an `HttpError`; otherwise one with `status` that it caused. */
  static from(error: unknown, status = 500): HttpError {
    return error instanceof HttpError ? error : new HttpError(status, error);
  }
}
