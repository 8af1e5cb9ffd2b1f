import type { Context, HttpRequest, HttpResponse, TemplateScope } from '../../../../sdk/index.ts';
import type { Site } from '../../files/site.ts';

export function scopeOf(
  ctx: Context,
  request: HttpRequest,
  response: HttpResponse,
  site: Site,
): TemplateScope {
  return {
    ...site,
    request,
    responseHeaders: response.headers,
    placeholder: (name) =>
      name.startsWith('file.')
        ? undefined
        : (request.placeholder(name) ?? ctx.globals.placeholder(name)),
  };
}
