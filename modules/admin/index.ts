import { definePlugin } from '../../sdk/index.ts';
import admin from './admin.ts';
import load from './api/load.ts';
import profiling from './api/profiling.ts';
import stop from './api/stop.ts';
import httpLoader from './config/http-loader.ts';

/** The admin API. */
export default definePlugin({
  modules: [admin, httpLoader, load, profiling, stop],
  namespaces: [
    { name: 'admin.api', description: 'Add routes to the admin API.', methods: [] },
    {
      name: 'config_loaders',
      description: 'Fetch a config from elsewhere.',
      key: 'module',
      methods: ['load'],
    },
  ],
});
