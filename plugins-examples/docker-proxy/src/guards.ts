// Several containers may describe one site. When the block of one is left out, the others must not
// be served without what it would have kept clients out with.
import { headingOf, nameOf, textOf, type Directive } from './caddyfile.ts';

/** A snippet or a named route may hold anything. `auth` also finds names that are mistyped. */
const GUARD = /auth|^(abort|appsec|coraza_waf|crowdsec|error|import|invoke)$/i;
/** The lines in their blocks begin with the names of headers or matchers. */
const NO_DIRECTIVES = /^(@|(request_)?header$)/;

const refuses = (line: Directive) =>
  nameOf(line) === 'respond' && /^4\d\d$/.test(line.words.at(-1)?.text ?? '');

function holdsGuard(line: Directive): boolean {
  if (NO_DIRECTIVES.test(nameOf(line))) return false;
  return GUARD.test(nameOf(line)) || refuses(line) || (line.block ?? []).some(holdsGuard);
}

/** A guard in such a block is for that block's own back end. */
const standsAlone = (line: Directive, others: readonly Directive[]) =>
  /^handle(_path)?$/.test(nameOf(line)) &&
  line.block?.some((each) => /^(reverse_proxy|php_fastcgi)$/.test(nameOf(each))) &&
  !others.some((other) => headingOf(other) === headingOf(line));

/** Whether a site's block has a guard that the other blocks of that site rely on. */
export function guardsOthers(block: Directive, others: readonly Directive[]): boolean {
  const lines = others.flatMap((other) => other.block ?? []);
  const isRepeated = (line: Directive) => lines.some((each) => textOf([each]) === textOf([line]));
  return (block.block ?? []).some(
    (line) => holdsGuard(line) && !standsAlone(line, lines) && !isRepeated(line),
  );
}
