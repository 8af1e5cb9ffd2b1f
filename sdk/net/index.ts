// `tsddy/sdk/net`: how modules reach other machines. What is exported here keeps working in every
// later release.
export { httpClient, parseHttpUrl } from './http-client.ts';
export type {
  HttpAnswer,
  HttpClient,
  HttpClientOptions,
  HttpClientRequest,
} from './http-client.ts';
export { RequestError } from './request-error.ts';
export type { RetryOptions } from './retry.ts';
