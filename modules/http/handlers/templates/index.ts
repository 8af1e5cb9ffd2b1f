import { definePlugin } from '../../../../sdk/index.ts';
import go from './engines/go.ts';
import nunjucks from './engines/nunjucks.ts';
import handler from './handler.ts';

/** Templates and their languages. */
export default definePlugin({
  namespaces: [
    {
      name: 'http.templates.engines',
      description: 'Template languages.',
      key: 'name',
      methods: ['render'],
    },
    {
      name: 'http.handlers.templates.functions',
      description: 'Add functions to templates.',
      methods: ['functions'],
    },
  ],
  modules: [go, handler, nunjucks],
});
