// Lets a handler know that its body will be run as a template. Such a body is of use only whole and
// unencoded, and what a client sent must be quoted in it.
import { placeholderText, type HttpRequest, type PlaceholderScope } from '../../../sdk/index.ts';

/** A `templates` handler that waits for a response. */
export interface PendingTemplate {
  takes(contentType: string): boolean;
  /** Makes a template that prints the text. Absent for languages other than Go. */
  readonly quote: ((text: string) => string) | undefined;
}

const pending = new WeakMap<HttpRequest, PendingTemplate[]>();

/** Returns the way to take it back. */
export function announceTemplate(request: HttpRequest, template: PendingTemplate): () => void {
  const templates = pending.getOrInsert(request, []);
  templates.push(template);
  return () => void templates.pop();
}

export const pendingTemplate = (request: HttpRequest, type: string): PendingTemplate | undefined =>
  pending.get(request)?.findLast((template) => template.takes(type));

/** The placeholders for a body that will be run as a template; undefined if it will not. */
export function quotingScope(request: HttpRequest, type: string): PlaceholderScope | undefined {
  const quote = pendingTemplate(request, type)?.quote;
  if (!quote) return undefined;
  return {
    placeholder(name) {
      const value = request.placeholder(name);
      // Variables, maps and errors can all pass on what a client sent.
      const isTrusted = value === undefined || /^(env|file)\./.test(name);
      return isTrusted ? value : quote(placeholderText(value));
    },
  };
}
