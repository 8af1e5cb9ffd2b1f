import { definePlugin } from '../../sdk/index.ts';
import app from './app.ts';

/** Handlers for events. */
export default definePlugin({
  namespaces: [
    {
      name: 'events.handlers',
      description: 'React to events.',
      key: 'handler',
      methods: ['handle'],
    },
  ],
  modules: [app],
});
