// `tsddy/testing`: what the tests of a plugin need.
export { send, type Reply, type SendOptions } from './client.ts';
export type { DefineTest } from './contract.ts';
export { dnsContract, type DnsContractOptions, type DnsContractSubject } from './dns-contract.ts';
export {
  startHandler,
  startMatcher,
  type HandlerReply,
  type TestHandler,
  type TestMatcher,
  type TestRequest,
} from './handler.ts';
export { startModule, type Hosted, type TestModule } from './module.ts';
export { freePort } from './ports.ts';
export type { LogEntry } from './logs.ts';
export { startServer, type TestServer, type TestServerOptions } from './server.ts';
export { storageContract } from './storage-contract.ts';
export type { TestWebSocketOptions } from './web-socket.ts';
