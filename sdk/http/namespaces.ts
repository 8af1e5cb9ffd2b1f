import type { HttpHandler, HttpMatcher, IpSource } from './handler.ts';

/** The namespaces of the HTTP app; part of `Namespaces`. */
export interface HttpNamespaces {
  'http.handlers': HttpHandler;
  'http.ip_sources': IpSource;
  'http.matchers': HttpMatcher;
}
