import type { HttpRequest } from '../../../sdk/index.ts';

/** The values of a header by its lower-case name, those that `request.headers` lacks included. */
export function headerValues(request: HttpRequest, name: string): string[] {
  if (name === 'host') return request.host === '' ? [] : [request.host];
  if (name !== 'transfer-encoding') return request.headers.getAll(name);
  const { body, protocol, headers } = request;
  return body && protocol === 'HTTP/1.1' && !headers.has('content-length') ? ['chunked'] : [];
}

/** The name of the placeholder if the text is one and nothing else. */
export const lonePlaceholder = (text: string): string | undefined =>
  /^\{([^{}]+)\}$/.exec(text)?.[1];

/** The placeholder to read for what a config gives as a variable's name or as a `{placeholder}`. */
export const placeholderOfVariable = (key: string): string =>
  lonePlaceholder(key) ?? `http.vars.${key}`;
