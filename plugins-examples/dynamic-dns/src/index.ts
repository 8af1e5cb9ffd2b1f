import { definePlugin } from 'tsddy/sdk';
import app from './app.ts';
import { sourceNamespace } from './contract.ts';
import networkInterface from './sources/interface.ts';
import simpleHttp from './sources/simple-http.ts';
import staticSource from './sources/static.ts';
import upnp from './sources/upnp.ts';

export type { AddressQuery, AddressSource } from './contract.ts';

export default definePlugin({
  modules: [app, networkInterface, simpleHttp, staticSource, upnp],
  namespaces: [sourceNamespace],
});
