import type { Context, HeaderMap, HttpRequest, TemplateScope } from '../../../../sdk/index.ts';
import type { Site } from '../../files/site.ts';

export function scopeOf(
  ctx: Context,
  request: HttpRequest,
  responseHeaders: HeaderMap,
  site: Site,
): TemplateScope {
  return {
    ...site,
    request,
    responseHeaders,
    placeholder: (name) =>
      name.startsWith('file.')
        ? undefined
        : (request.placeholder(name) ?? ctx.globals.placeholder(name)),
  };
}
