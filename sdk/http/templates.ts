import type { FileSystem } from '../filesystem.ts';
import type { MaybePromise } from '../module.ts';
import type { PlaceholderScope } from '../placeholders.ts';
import type { HeaderMap } from './headers.ts';
import type { HttpRequest } from './request.ts';

/** What a template is rendered for. Its placeholders are all but `file.*`, which could leave the root. */
export interface TemplateScope extends PlaceholderScope {
  readonly request: HttpRequest;
  /** The headers of the response, which can still be changed. */
  readonly responseHeaders: HeaderMap;
  /** Where the template's files are. */
  readonly fileSystem: FileSystem;
  readonly root: string;
}

/**
 * A function that templates can call. It takes and returns what JSON can hold, and dates. Of an
 * object, a template sees its own enumerable data. Throw an `HttpError` to answer with its status.
 */
export type TemplateFunction = (scope: TemplateScope, ...args: unknown[]) => MaybePromise<unknown>;

/** `http.handlers.templates.functions.*`: adds functions. Called on the threads that serve. */
export interface TemplateExtension {
  /** By the name that templates call them by. Asked for once. */
  functions(): Readonly<Record<string, TemplateFunction>>;
}

/** One body to render. */
export interface TemplateJob extends TemplateScope {
  /** What errors call it: the path of its file, or else of the request. */
  readonly name: string;
  readonly source: string;
  /** What `between` says, if it is set. */
  readonly delimiters?: readonly [open: string, close: string];
  /** Those of the configured extensions. */
  readonly functions: ReadonlyMap<string, TemplateFunction>;
}

/** A short text to render outside any request, such as a value of a config. */
export interface TemplateText {
  /** What errors call it. */
  readonly name: string;
  readonly source: string;
  /** What JSON can hold, and maps of texts, in which a missing key gives an empty text. */
  readonly data: unknown;
  /** Added to those functions of the language that need no request and no files. */
  readonly functions?: Readonly<Record<string, (...args: unknown[]) => unknown>>;
}

/** `http.templates.engines.*`: a template language. Called on the threads that serve. */
export interface TemplateEngine {
  /**
   * For languages that can run any code. The engine is given only what the file server read from
   * the site's root; other bodies pass as they are.
   */
  readonly filesOnly?: boolean;
  /** A throw gives 500, or the status of an `HttpError`; its message is only logged. */
  render(job: TemplateJob): MaybePromise<string>;
  /** Offered by `go`, on any thread. It fails after holding the thread for half a second. */
  renderText?(text: TemplateText): Promise<string>;
}

/** The namespaces of templates; part of `Namespaces`. */
export interface TemplateNamespaces {
  'http.handlers.templates.functions': TemplateExtension;
  'http.templates.engines': TemplateEngine;
}
