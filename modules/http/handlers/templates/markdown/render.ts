// A short text can take Markdown or its highlighting minutes, so no thread that serves does either.
import { defineTask, HttpError, type MaybePromise } from '../../../../../sdk/index.ts';
import { byteCache, cached, detached, mebibytes } from '../../../files/memory.ts';
import { onFirstUse } from '../../../files/on-first-use.ts';
import { isServing, MOST_MILLISECONDS, outgrow } from '../limits.ts';
import type { Rendering } from '../rendering.ts';
import { loadHighlighter } from './highlight.ts';

/** The whole template goes to the pool for a longer text, or one that gives more HTML. */
const MOST_SERVING_TEXT = mebibytes(2);
/** For so long, a text that has failed fails again without being tried. */
const FAILURE_MS = 60_000;

const converter = onFirstUse(() => import('./convert.ts'));
const highlighter = onFirstUse(loadHighlighter);
const hasFences = (source: string) => source.includes('```') || source.includes('~~~');
const noHighlighting = () => undefined;

/** HTML, or why there is none; false for what is too long to be kept. */
const results = byteCache<string | Error | false>(mebibytes(20), (result) =>
  typeof result === 'string' ? 2 * result.length : 0,
);

const convertInPool = defineTask(
  { url: import.meta.url, what: 'converting Markdown', timeout: MOST_MILLISECONDS },
  async (source: string) => {
    const { convert } = await converter();
    const html = convert(source, hasFences(source) ? await highlighter() : noHighlighting);
    return html.length <= MOST_SERVING_TEXT && html;
  },
);

function resultFromPool(
  { owner }: Rendering,
  source: string,
): MaybePromise<string | Error | false> {
  return (
    results.get(source) ??
    convertInPool(source, { owner, key: source }).then(
      (html) => (results.set(detached(source), html), html),
      (error) => {
        // A full queue, or a client that has left, says nothing about the text.
        if (error instanceof HttpError || owner?.signal?.aborted) throw error;
        results.set(detached(source), error, { ttl: FAILURE_MS });
        return error;
      },
    )
  );
}

export function renderMarkdown(rendering: Rendering, source: string): string {
  if (isServing()) {
    const result =
      source.length <= MOST_SERVING_TEXT && rendering.need(() => resultFromPool(rendering, source));
    if (result instanceof Error) throw result;
    if (result !== false) return result;
    outgrow();
  }
  const { convert } = rendering.need(converter);
  const highlight = hasFences(source) ? rendering.need(highlighter) : noHighlighting;
  return String(cached(results, source, () => convert(source, highlight)));
}
