import type { AuthenticationNamespaces } from './authentication.ts';
import type { EncodingNamespaces } from './encoding.ts';
import type { HttpDatagramEngine, HttpEngine } from './engine.ts';
import type { HttpHandler, HttpMatcher, IpSource } from './handler.ts';
import type { ProxyNamespaces } from './proxy.ts';
import type { HttpRequestSource } from './request.ts';
import type { TemplateNamespaces } from './templates.ts';

/** The namespaces of the HTTP app; part of `Namespaces`. */
export interface HttpNamespaces
  extends AuthenticationNamespaces, EncodingNamespaces, ProxyNamespaces, TemplateNamespaces {
  'http.engines': HttpEngine | HttpDatagramEngine;
  'http.handlers': HttpHandler;
  'http.ip_sources': IpSource;
  'http.matchers': HttpMatcher;
  'http.requests': HttpRequestSource;
}
