import type { Context, HttpHandler } from '../../../sdk/index.ts';

/** Stands in for a handler that is not built and that a site is safe without. */
export function passWithWarning(ctx: Context, warning: string): HttpHandler {
  ctx.warn(warning);
  return { explain: 'run', handle: (_request, _response, next) => next() };
}
