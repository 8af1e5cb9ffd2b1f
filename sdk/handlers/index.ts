// `tsddy/sdk/handlers`: makes handlers out of code that was written for other servers, and out of
// small functions. What is exported here keeps working in every later release.
export type { Bridge, BridgedRequest, BridgedResponse } from './bridge.ts';
export { fetchHandler, type FetchFunction, type FetchInfo } from './fetch.ts';
export { nodeHandler, type NodeListener } from './node.ts';
export { transformHandler, type BodyTransform } from './transform.ts';
export { webSocketHandler, type ServerWebSocket, type WebSocketOptions } from './websocket.ts';
