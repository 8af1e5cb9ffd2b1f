import type { TemplateEngine } from '../../../../../sdk/index.ts';
import { onFirstUse } from '../../../files/on-first-use.ts';

/** The `render` of a language that is loaded when a thread first needs it. */
export function renderWith(load: () => Promise<TemplateEngine>): TemplateEngine['render'] {
  const language = onFirstUse(load);
  return (job) => {
    const loaded = language();
    return loaded instanceof Promise
      ? loaded.then(({ render }) => render(job))
      : loaded.render(job);
  };
}
