import { definePlugin } from '../../sdk/index.ts';
import app from './app.ts';
import h1 from './engines/h1/engine.ts';
import h2 from './engines/h2.ts';
import h3 from './engines/h3/engine.ts';
import explain from './explain/command.ts';
import invoke from './handlers/invoke.ts';
import staticResponse from './handlers/static-response.ts';
import subroute from './handlers/subroute.ts';
import host from './matchers/host.ts';
import detachedRequests from './request/detached.ts';
import staticIpSource from './server/static-ip-source.ts';

/** The HTTP app, and what its routing is made of. */
export default definePlugin({
  namespaces: [
    { name: 'http.engines', description: 'Speak a version of HTTP.', methods: [] },
    {
      name: 'http.handlers',
      description: 'Answer a request or pass it on.',
      key: 'handler',
      methods: ['handle'],
    },
    { name: 'http.matchers', description: 'Decide whether a route applies.', methods: ['match'] },
    {
      name: 'http.ip_sources',
      description: 'Addresses to trust as proxies.',
      key: 'source',
      methods: ['contains'],
    },
    {
      name: 'http.requests',
      description: 'Make requests outside an HTTP server, to run matchers on.',
      key: 'source',
      methods: ['create'],
    },
    {
      name: 'listeners',
      description: 'See each connection before HTTP does.',
      key: 'wrapper',
      methods: ['accept'],
    },
  ],
  modules: [
    app,
    detachedRequests,
    explain,
    h1,
    h2,
    h3,
    host,
    invoke,
    staticIpSource,
    staticResponse,
    subroute,
  ],
});
