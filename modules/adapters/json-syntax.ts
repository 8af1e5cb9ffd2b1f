import type { Config } from '../../sdk/index.ts';
import { DEEPEST, toConfig, TOO_DEEP } from './document.ts';
import { jsonPlaces, spacedPlainly } from './json-tokens.ts';
import { SourceText } from './source-text.ts';

/** The slower parser, which knows comments and says on which line a mistake is. */
async function parseCarefully(source: SourceText, lenient: boolean): Promise<unknown> {
  const { visit, parseTree, getNodeValue, printParseErrorCode } = await import('jsonc-parser');
  const text = spacedPlainly(source.text);
  const options = { disallowComments: !lenient, allowTrailingComma: lenient };
  let depth = 0;
  const enter = (offset: number) => {
    if (++depth > DEEPEST) throw source.error(TOO_DEEP, source.lineAt(offset));
  };
  const leave = () => void depth--;
  visit(
    text,
    {
      onObjectBegin: enter,
      onArrayBegin: enter,
      onObjectEnd: leave,
      onArrayEnd: leave,
      onError(code, offset, length) {
        const name = printParseErrorCode(code);
        const found = text.slice(offset, offset + Math.min(length, 40));
        const words = name.replace(/\B[A-Z]/g, ' $&').toLowerCase();
        const message = `not valid JSON: ${words}${name === 'InvalidSymbol' ? ` ${found}` : ''}`;
        let hint = name === 'InvalidCommentToken' ? 'comments need --adapter jsonc' : undefined;
        if (/^[\]}]$/.test(found) && text.slice(0, offset).trimEnd().endsWith(',')) {
          hint = `remove the comma before ${found}`;
        }
        throw source.syntaxError(message, source.lineAt(offset), hint);
      },
    },
    { ...options, allowEmptyContent: true },
  );
  const tree = parseTree(text, [], options);
  return tree && getNodeValue(tree);
}

/** Reads JSON, and if `lenient` also comments and trailing commas. */
export async function adaptJson(text: string, file: string, lenient: boolean): Promise<Config> {
  const source = new SourceText(text, file);
  let parsed: unknown;
  try {
    parsed = JSON.parse(source.text);
  } catch {
    parsed = await parseCarefully(source, lenient);
  }
  return toConfig(parsed, source, () => jsonPlaces(source.text));
}
