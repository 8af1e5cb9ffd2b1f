import type { RouteConfig, SourcePosition } from '../../../../sdk/index.ts';
import type { GlobalOptions } from '../global-options.ts';
import { own } from '../json.ts';
import type { SiteLog, Logs } from '../logs.ts';
import type { Adaptation } from '../reading/adaptation.ts';
import type { Line } from '../reading/line.ts';
import { directiveLines, readStep, SITE_DIRECTIVES } from '../routes/directives.ts';
import { readErrorRoute } from '../routes/error-routes.ts';
import { sortSteps, type Step } from '../routes/sorting.ts';
import type { TopBlock } from '../syntax/document.ts';
import { errorAt } from '../syntax/tree.ts';
import { readTls, type SiteTls } from '../tls/directive.ts';
import { isPlainHttp, parseSiteAddress, type Address } from './address.ts';
import { readBind, type Bind } from './listeners.ts';

/** What one site block says. */
export interface Site {
  readonly source: SourcePosition;
  readonly addresses: readonly Address[];
  /** In the order they run. */
  steps: Step[];
  readonly errorRoutes: RouteConfig[];
  readonly binds: Bind[];
  readonly logs: SiteLog[];
  readonly tls: SiteTls[];
}

/** What the sites of one Caddyfile share. */
export interface SiteContext {
  readonly adaptation: Adaptation;
  readonly options: GlobalOptions;
  readonly logs: Logs;
  /** The tag of each certificate file, by its path. */
  readonly certificateTags: Map<string, string>;
}

type SiteReader = (line: Line, site: Site, context: SiteContext) => void;

const readers: Record<(typeof SITE_DIRECTIVES)[number], SiteReader> = {
  bind: (line, site) => site.binds.push(readBind(line)),
  handle_errors: (line, site) => site.errorRoutes.push(readErrorRoute(line)),
  log: (line, site, { logs }) => site.logs.push(logs.readDirective(line)),
  tls: (line, site, context) => site.tls.push(readTls(line, context)),
};

function checkLabels(block: TopBlock, adaptation: Adaptation): void {
  if (block.labels.length === 0) {
    throw errorAt(
      block,
      'a block without an address holds the global options, and must come first',
    );
  }
  for (const label of block.labels) {
    const { text } = label;
    if (adaptation.directives.has(text) || own(readers, text)) {
      const hint = 'directives go in a site block, after its address';
      throw errorAt(label, `the directive "${text}" stands where a site address should`, hint);
    }
    if (/^&?\(.*\)$/.test(text)) throw errorAt(label, `${text} must be followed by a block`);
  }
}

export function readSite(block: TopBlock, context: SiteContext): Site {
  const { adaptation } = context;
  checkLabels(block, adaptation);
  const addresses = block.labels.map(parseSiteAddress);
  for (const { text, host, path, source } of addresses) {
    if (path) adaptation.warn(`the path in the address ${text} is deprecated; use handle`, source);
    if (host === '0.0.0.0' || host === '::') {
      adaptation.warn(`${text} matches only that Host header; bind chooses an interface`, source);
    }
  }
  const { source } = block;
  const site: Site = {
    source,
    addresses,
    steps: [],
    errorRoutes: [],
    binds: [],
    logs: [],
    tls: [],
  };
  for (const line of directiveLines(block.statements, { adaptation })) {
    const read = own<SiteReader>(readers, line.name);
    adaptation.attempt(() => {
      if (read) read(line, site, context);
      else site.steps.push(readStep(line));
      line.finish();
    });
  }
  if (site.tls[0] && addresses.every((address) => isPlainHttp(address, context.options.ports))) {
    adaptation.warn(
      'tls has no effect on a site that is served over HTTP only',
      site.tls[0].source,
    );
  }
  site.steps = sortSteps(site.steps, adaptation);
  return site;
}
