// `tsddy/testing`: what the tests of a plugin need.
export { send, type Reply, type SendOptions } from './client.ts';
export { freePort } from './ports.ts';
export { startServer, type LogEntry, type TestServer, type TestServerOptions } from './server.ts';
