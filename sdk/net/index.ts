// `tsddy/sdk/net`: how modules reach other machines. What is exported here keeps working in every
// later release.
export { Balancing, type UpstreamTraits } from './balancing.ts';
export { inBurst } from './bursts.ts';
export { dial, findRoutes, type DialOptions, type DialRoute } from './dial.ts';
export { ForwardProxy } from './forward-proxy.ts';
export { httpClient, parseHttpUrl } from './http-client.ts';
export type {
  HttpAnswer,
  HttpClient,
  HttpClientOptions,
  HttpClientRequest,
} from './http-client.ts';
export { tlsFromEnvironment } from './tls-environment.ts';
export { guardHttp2Session, guardHttp2Stream } from './http2-guards.ts';
export { NetworkError, type NetworkFault } from './network-error.ts';
export { poolReads } from './pooled-reads.ts';
export { proxyFromEnvironment } from './proxy-environment.ts';
export { limitReadAhead, pump } from './pump.ts';
export { RequestError } from './request-error.ts';
export { NameResolver, type IpFamily, type ResolverOptions } from './resolver.ts';
export { withRetries, type RetryOptions } from './retry.ts';
export { clientContext, secure, type SecureOptions } from './secure.ts';
