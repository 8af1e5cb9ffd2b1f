import { HttpError, type AdminHandler } from '../../sdk/index.ts';

/** A handler that refuses every method but one. */
export const only =
  (method: string, handler: AdminHandler): AdminHandler =>
  (request) => {
    if (request.method === method) return handler(request);
    throw new HttpError(405, `the method ${request.method} is not allowed here; use ${method}`);
  };
