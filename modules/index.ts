import type { Plugin } from '../sdk/index.ts';
import caddyfile from './adapters/caddyfile/index.ts';
import adapters from './adapters/index.ts';
import admin from './admin/index.ts';
import commands from './commands/index.ts';
import events from './events/index.ts';
import filesystems from './filesystems/index.ts';
import encode from './http/handlers/encode/index.ts';
import fileServer from './http/handlers/file-server/index.ts';
import handlers from './http/handlers/index.ts';
import reverseProxy from './http/handlers/reverse-proxy/index.ts';
import templates from './http/handlers/templates/index.ts';
import http from './http/index.ts';
import matchers from './http/matchers/index.ts';
import listeners from './listeners/index.ts';
import logging from './logging/index.ts';
import metrics from './metrics/index.ts';
import packages from './packages/index.ts';
import storage from './storage/index.ts';
import tls from './tls/index.ts';
import acme from './tls/issuance/acme/index.ts';

/**
 * The standard modules. Each is the default export of a file, or in a list that is, and only an index
 * imports that export, so that a build can leave it out.
 */
export const standardPlugins: readonly Plugin[] = [
  acme,
  adapters,
  admin,
  caddyfile,
  commands,
  encode,
  events,
  fileServer,
  filesystems,
  handlers,
  http,
  listeners,
  logging,
  matchers,
  metrics,
  packages,
  reverseProxy,
  storage,
  templates,
  tls,
];
