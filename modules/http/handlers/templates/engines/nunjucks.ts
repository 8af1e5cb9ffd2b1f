import { defineModule, field } from '../../../../../sdk/index.ts';
import { renderWith } from './lazy.ts';

export default defineModule({
  id: 'http.templates.engines.nunjucks',
  deferrable: true,
  description:
    "Nunjucks, with layouts and escaping. Its templates are code: only the site's files are run.",
  schema: field.object({}),
  provision: () => ({ filesOnly: true, render: renderWith(() => import('../nunjucks/render.ts')) }),
});
