import { defineModule, field } from '../../../../../sdk/index.ts';
import { renderWith } from './lazy.ts';

export default defineModule({
  id: 'http.templates.engines.go',
  deferrable: true,
  description: "Go's text/template with the functions of Caddy and Sprig.",
  schema: field.object({}),
  provision: () => ({
    render: renderWith(() => import('../go/render.ts')),
    renderText: async (text) => (await import('../go/render-text.ts')).renderText(text),
  }),
});
