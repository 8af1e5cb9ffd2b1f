import { hash } from 'node:crypto';
import type { LogFilter } from '../../../sdk/index.ts';

/** A filter for a field that is text or a list of texts. An item that becomes undefined is dropped. */
export function textFilter(change: (text: string) => string | undefined): LogFilter {
  const each = (value: unknown) => (typeof value === 'string' ? change(value) : value);
  return {
    filter: ({ name, value }) => ({
      name,
      value: Array.isArray(value) ? value.flatMap((item) => each(item) ?? []) : each(value),
    }),
  };
}

/** The first four bytes of the SHA-256: enough to tell values apart, without showing them. */
export const shortHash = (text: string): string => hash('sha256', text).slice(0, 8);
