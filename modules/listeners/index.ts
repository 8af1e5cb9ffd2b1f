import { definePlugin } from '../../sdk/index.ts';
import httpRedirect from './http-redirect.ts';
import proxyProtocol from './proxy-protocol.ts';
import tls from './tls.ts';

/** Listener wrappers. */
export default definePlugin({ modules: [httpRedirect, proxyProtocol, tls] });
