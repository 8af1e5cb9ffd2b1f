import {
  field,
  HttpError,
  type HttpHandler,
  type HttpRequest,
  type HttpResponse,
  type Next,
} from '../../../sdk/index.ts';

export const errorsSchema = field.object(
  { routes: field.routes('Routes that answer in place of a handler that failed.') },
  'How errors are handled.',
);

/** These describe a body that will now never be sent. */
const BODY_HEADERS = new Set([
  'content-length',
  'content-encoding',
  'content-range',
  'accept-ranges',
  'etag',
  'last-modified',
  'trailer',
]);

/** Readies a response that has not started for an error's answer, whose status it takes. */
export function resetForError(
  request: HttpRequest,
  response: HttpResponse,
  error: HttpError,
): void {
  request.error = error;
  response.headers.deleteWhere((name) => BODY_HEADERS.has(name));
  response.file = undefined;
  response.status = error.status >= 200 && error.status <= 999 ? error.status : 500;
}

/** `routes`, with `errorRoutes` taking over if they or what follows them fail before answering. */
export function withErrorRoutes(routes: HttpHandler, errorRoutes: HttpHandler): HttpHandler {
  const recover = (thrown: unknown, request: HttpRequest, response: HttpResponse, next: Next) => {
    if (response.started || response.ended) throw thrown;
    resetForError(request, response, HttpError.from(thrown));
    return errorRoutes.handle(request, response, next);
  };
  return {
    explain: 'run',
    handle(request, response, next) {
      try {
        const result = routes.handle(request, response, next);
        if (!(result instanceof Promise)) return undefined;
        return result.catch((error: unknown) => recover(error, request, response, next));
      } catch (error) {
        return recover(error, request, response, next);
      }
    },
  };
}
