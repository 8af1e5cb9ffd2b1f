import { definePlugin } from '../../sdk/index.ts';
import app from './app.ts';

/** Where files are read from. */
export default definePlugin({
  namespaces: [
    {
      name: 'filesystems',
      description: 'Stand in for the disk.',
      key: 'backend',
      methods: ['stat', 'list', 'open'],
    },
  ],
  modules: [app],
});
