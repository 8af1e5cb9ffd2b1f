import { definePlugin } from 'tsddy/sdk';
import close from './handlers/close.ts';
import echo from './handlers/echo.ts';
import proxyProtocolHandler from './handlers/proxy-protocol.ts';
import proxy from './handlers/proxy/handler.ts';
import { selectionPolicies } from './handlers/proxy/selection.ts';
import subroute from './handlers/subroute.ts';
import tlsHandler from './handlers/tls/handler.ts';
import { localIp, remoteIp } from './matchers/address.ts';
import alpn from './matchers/alpn.ts';
import dns from './matchers/dns/matcher.ts';
import http from './matchers/http/matcher.ts';
import not from './matchers/not.ts';
import postgres from './matchers/postgres.ts';
import regexp from './matchers/regexp.ts';
import { proxyProtocol, ssh } from './matchers/signatures.ts';
import tls from './matchers/tls.ts';
import app from './server/app.ts';
import listenerWrapper from './server/listener-wrapper.ts';

export type * from './contract.ts';

const matchers = [
  alpn,
  dns,
  http,
  localIp,
  not,
  postgres,
  proxyProtocol,
  regexp,
  remoteIp,
  ssh,
  tls,
];
const handlers = [close, echo, proxy, proxyProtocolHandler, subroute, tlsHandler];

export default definePlugin({
  namespaces: [
    {
      name: 'layer4.handlers',
      description: 'Serve a raw connection or pass it on.',
      key: 'handler',
      methods: ['handle'],
    },
    {
      name: 'layer4.matchers',
      description: 'Decide whether a route applies to a raw connection.',
      methods: ['match'],
    },
    {
      name: 'layer4.proxy.selection_policies',
      description: 'Choose the upstream for a raw connection.',
      key: 'policy',
      methods: ['select'],
    },
  ],
  modules: [app, listenerWrapper, ...matchers, ...handlers, ...selectionPolicies],
});
