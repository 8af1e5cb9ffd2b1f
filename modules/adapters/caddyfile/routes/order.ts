import type { CaddyfileSyntax } from '../../../../sdk/index.ts';

/** The order in which Caddy runs its directives, a stage to a line. */
const STANDARD = `
  tracing
  map vars fs root log_append skip_log log_skip log_name
  header copy_response_headers request_body timeouts
  redir
  method rewrite uri try_files
  basicauth basic_auth forward_auth request_header encode push intercept templates
  invoke handle handle_path route
  abort error copy_response respond metrics reverse_proxy php_fastcgi file_server acme_server
`;

/** The order of the directives of one Caddyfile. */
export class DirectiveOrder {
  #names = STANDARD.trim().split(/\s+/);

  /** Places the directives of plugins, which may name each other. */
  constructor(syntaxes: Iterable<CaddyfileSyntax<unknown>>) {
    const waiting = new Set(syntaxes);
    for (let size = 0; size !== waiting.size;) {
      size = waiting.size;
      for (const syntax of waiting) if (this.#place(syntax)) waiting.delete(syntax);
    }
  }

  #place({ directive, order }: CaddyfileSyntax<unknown>): boolean {
    if (!directive || !order || this.rank(directive) >= 0) return true;
    return 'before' in order
      ? this.move(directive, 'before', order.before)
      : this.move(directive, 'after', order.after);
  }

  /** -1 for a directive that has no place. */
  rank(name: string): number {
    return this.#names.indexOf(name);
  }

  /** False, and no change, if `other` is needed and has no place itself. */
  move(name: string, where: 'first' | 'last' | 'before' | 'after', other = ''): boolean {
    const rest = this.#names.filter((each) => each !== name);
    const near = rest.indexOf(other);
    if (near < 0 && (where === 'before' || where === 'after')) return false;
    const index = { first: 0, last: rest.length, before: near, after: near + 1 }[where];
    this.#names = rest.toSpliced(index, 0, name);
    return true;
  }
}
