import { definePlugin } from '../../../../sdk/index.ts';
import admin from './admin.ts';
import circuitBreaker from './circuit-breaker.ts';
import command from './command.ts';
import copyResponseHeaders from './copy-response-headers.ts';
import copyResponse from './copy-response.ts';
import handler from './handler.ts';
import forwardProxies from './network/forward-proxies.ts';
import policies from './policies/choosing.ts';
import cookie from './policies/cookie.ts';
import a from './sources/a.ts';
import multi from './sources/multi.ts';
import srv from './sources/srv.ts';
import fastcgi from './transports/fastcgi/transport.ts';
import http from './transports/http/transport.ts';

/** The reverse proxy. */
export default definePlugin({
  namespaces: [
    {
      name: 'http.reverse_proxy.circuit_breakers',
      description: 'Keep requests from a back end that is doing badly.',
      key: 'type',
      methods: ['allows', 'record'],
    },
    {
      name: 'http.reverse_proxy.selection_policies',
      description: 'Pick the back end for a request.',
      key: 'policy',
      methods: ['select'],
    },
    {
      name: 'http.reverse_proxy.transport',
      description: 'Speak to back ends.',
      key: 'protocol',
      methods: ['send'],
    },
    {
      name: 'http.reverse_proxy.upstreams',
      description: 'Find back ends while serving.',
      key: 'source',
      methods: ['upstreams'],
    },
    {
      name: 'network_proxy',
      description: 'Name the forward proxy for outgoing connections.',
      key: 'from',
      methods: ['proxyFor'],
    },
  ],
  modules: [
    handler,
    copyResponse,
    copyResponseHeaders,
    ...policies,
    cookie,
    a,
    multi,
    srv,
    http,
    fastcgi,
    circuitBreaker,
    ...forwardProxies,
    admin,
    command,
  ],
});
