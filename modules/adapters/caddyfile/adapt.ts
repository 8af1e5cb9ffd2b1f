import {
  ConfigError,
  programName,
  type Config,
  type Host,
  type SourcePosition,
} from '../../../sdk/index.ts';
import { readGlobalOptions } from './global-options.ts';
import { fillIn, unlessEmpty } from './json.ts';
import { Logs } from './logs.ts';
import { Adaptation } from './reading/adaptation.ts';
import { NamedRoutes, routeName } from './routes/named-routes.ts';
import { buildHttpApp } from './sites/http-app.ts';
import { planServers } from './sites/listeners.ts';
import { readSite, type SiteContext } from './sites/site.ts';
import { readDocument, type TopBlock } from './syntax/document.ts';
import { firstChange, format } from './syntax/format.ts';
import { expandSource, withUnsetVariables } from './syntax/source.ts';
import { parse, type Statement } from './syntax/tree.ts';
import { buildTlsApp } from './tls/app.ts';
import { keepOutOfTrustStores } from './tls/pki.ts';

function buildApps(blocks: readonly TopBlock[], context: SiteContext): object | undefined {
  const { adaptation, options } = context;
  const namedRoutes = new NamedRoutes(blocks, adaptation);
  const sites = blocks
    .filter((block) => routeName(block) === undefined)
    .flatMap((block) => adaptation.attempt(() => readSite(block, context)) ?? []);
  if (adaptation.errors.length > 0) return undefined;
  const plans = planServers(sites, options.binds, options.ports);
  const apps = Object.assign(options.apps, {
    http: buildHttpApp(plans, namedRoutes, context),
    tls: buildTlsApp(plans, context),
    pki: options.tls.pki,
  });
  for (const [app, config] of adaptation.additions) {
    fillIn(apps, { [app]: config });
    adaptation.locations.carry(config, apps[app]);
  }
  if (options.tls.skipInstallTrust) apps.pki = keepOutOfTrustStores(apps.pki, options);
  return unlessEmpty(apps);
}

/** Whether every line is blank or a comment. */
const isBlank = (text: string) => !/^[^\S\r\n]*[^\s#]/m.test(text);

export const parseText = (text: string, file: string) => parse(expandSource(text, file));

export function adaptStatements(
  statements: readonly Statement[],
  file: string,
  host: Host,
): Config {
  const adaptation = new Adaptation(host);
  const { blocks, files } = readDocument(statements, file, adaptation.warn.bind(adaptation));
  adaptation.files = files;
  const logs = new Logs();
  const global = blocks[0]?.labels.length === 0 ? blocks[0] : undefined;
  const options = readGlobalOptions(global?.statements ?? [], adaptation, logs);
  const context = { adaptation, options, logs, certificateTags: new Map() };
  const apps = adaptation.attempt(() => buildApps(blocks.slice(global ? 1 : 0), context));
  adaptation.throwErrors();
  const root = Object.assign(options.root, { logging: logs.build(options.debug), apps });
  const { locations, warnings } = adaptation;
  return {
    // Routes share objects, such as named matchers, and whoever edits the JSON must not notice.
    json: JSON.parse(JSON.stringify(root)),
    warnings,
    locate: locations.locator(root),
  };
}

/** Turns a Caddyfile into Caddy's JSON, with the syntax that the modules of `host` carry. */
export function adapt(text: string, file: string, host: Host): Config {
  // An editor that is saving leaves such a file for a moment, and it must not end every site.
  if (text.trim() === '') throw new ConfigError('the file is empty', { source: { file, line: 1 } });
  try {
    const own: Adaptation['warnings'] = [];
    const warn = (message: string, source: SourcePosition) => own.push({ message, source });
    const config = adaptStatements(parse(expandSource(text, file), warn), file, host);
    const change = firstChange(text, format(text), file);
    if (change) warn(`the file is not formatted; run "${programName()} fmt --overwrite"`, change);
    return { ...config, warnings: [...(config.warnings ?? []), ...own], empty: isBlank(text) };
  } catch (error) {
    throw withUnsetVariables(error);
  }
}
