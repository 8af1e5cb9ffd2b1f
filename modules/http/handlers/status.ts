import { HttpError, type Context, type PlaceholderScope } from '../../../sdk/index.ts';

const isStatus = (text: string) => /^[2-9]\d\d$/.test(text);

/** Compiles a final status that is a number or has placeholders. A bad one gives 500. */
export function compileStatus(
  ctx: Context,
  written: string | number,
): (scope: PlaceholderScope) => number {
  const template = ctx.placeholders(String(written), { unknown: 'empty' });
  const complaint = (text: string) => `"${text}" is not a status from 200 to 999`;
  if (template.names.length === 0 && !isStatus(template())) throw ctx.error(complaint(template()));
  return (scope) => {
    const text = template(scope);
    if (!isStatus(text)) throw new HttpError(500, complaint(text));
    return Number(text);
  };
}
