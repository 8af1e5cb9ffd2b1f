// server_name: exact names, wildcards and patterns.
import { quotePattern } from 'tsddy/sdk';
import type { Conversion } from '../conversion.ts';
import type { Scope } from '../scope.ts';
import { refuse, type Directive } from '../syntax/directive.ts';

export interface ServerName<Server> {
  readonly server: Server;
  readonly name: string;
  /** Absent for an exact name. */
  readonly pattern?: string;
}

const KINDS = [/^[^~*.][^*]*$|^$/, /^\*?\.[^*]+$/, /^[^~*]+\.\*$/, /^~/];
const PATTERN = KINDS.length - 1;
const kindOf = (name: string) => KINDS.findIndex((kind) => kind.test(name));
const lengthOf = (name: string) => (kindOf(name) === PATTERN ? 0 : name.replace('*', '').length);

/** Exact names, the longest `*.example.com`, the longest `mail.*`, then patterns as written. */
export const byPrecedence = (a: string, b: string) =>
  kindOf(a) - kindOf(b) || lengthOf(b) - lengthOf(a);

export function namePattern(wildcard: string): string {
  if (wildcard.startsWith('.')) return `(?:^|\\.)${quotePattern(wildcard.slice(1))}$`;
  return `^${wildcard.split('*').map(quotePattern).join('.+')}$`;
}

function patternOf(written: string, at: Directive, conversion: Conversion): string | undefined {
  const kind = kindOf(written);
  if (kind < 0) throw refuse(at, `"${written}" is not a server name or wildcard`);
  if (kind === PATTERN) return conversion.pattern(at, written.slice(1), /[A-Z]/.test(written));
  return kind === 0 ? undefined : namePattern(written.toLowerCase());
}

/** The names of the servers of one address, in the order they are tried. */
export function serverNames<Server extends { scope: Scope }>(
  servers: readonly Server[],
  conversion: Conversion,
): ServerName<Server>[] {
  const names = new Map<string, ServerName<Server>>();
  for (const server of servers) {
    for (const at of server.scope.own('server_name')) {
      for (const written of at.args) {
        const name = written.startsWith('~') ? written : written.toLowerCase();
        if (names.has(name)) conversion.warn(at, `"${name}" belongs to an earlier server already`);
        else names.set(name, { server, name, pattern: patternOf(written, at, conversion) });
      }
    }
  }
  return [...names.values()].sort((a, b) => byPrecedence(a.name, b.name));
}
