import type { MaybePromise, TemplateJob } from '../../../../../sdk/index.ts';
import { contextOf } from '../context.ts';
import { Rendering } from '../rendering.ts';
import type { Value } from '../values/value.ts';
import { execute } from './execute.ts';

/** Renders a job as a Go template. Its data is the usual context, unless `data` makes another. */
export function render(
  job: TemplateJob,
  data: (rendering: Rendering) => Value = (rendering) => contextOf(rendering, []),
): MaybePromise<string> {
  const rendering = new Rendering(job);
  const source = { name: job.name, text: job.source };
  return rendering.run(() => execute(rendering, source, data(rendering)));
}
