import { definePlugin } from '../../../../sdk/index.ts';
import admin from './admin.ts';
import circuitBreaker from './circuit-breaker.ts';
import command from './command.ts';
import copyResponseHeaders from './copy-response-headers.ts';
import copyResponse from './copy-response.ts';
import handler from './handler.ts';
import proxyNone from './network/proxy-none.ts';
import proxyUrl from './network/proxy-url.ts';
import clientIpHash from './policies/client-ip-hash.ts';
import cookie from './policies/cookie.ts';
import first from './policies/first.ts';
import header from './policies/header.ts';
import ipHash from './policies/ip-hash.ts';
import leastConn from './policies/least-conn.ts';
import query from './policies/query.ts';
import randomChoose from './policies/random-choose.ts';
import random from './policies/random.ts';
import roundRobin from './policies/round-robin.ts';
import uriHash from './policies/uri-hash.ts';
import weightedRoundRobin from './policies/weighted-round-robin.ts';
import a from './sources/a.ts';
import multi from './sources/multi.ts';
import srv from './sources/srv.ts';
import fastcgi from './transports/fastcgi/transport.ts';
import http from './transports/http/transport.ts';

const policies = [
  clientIpHash,
  cookie,
  first,
  header,
  ipHash,
  leastConn,
  query,
  random,
  randomChoose,
  roundRobin,
  uriHash,
  weightedRoundRobin,
];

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
    a,
    multi,
    srv,
    http,
    fastcgi,
    circuitBreaker,
    proxyNone,
    proxyUrl,
    admin,
    command,
  ],
});
