import { field, type ModuleConfig } from '../../../../sdk/index.ts';
import type { GlobalOptions } from '../global-options.ts';
import { isEmpty, put } from '../json.ts';
import type { Line, Readers } from '../reading/line.ts';
import { readersOf } from '../reading/schema-options.ts';

/** The config of the `pki` app. */
export interface Pki {
  certificate_authorities: Record<string, ModuleConfig>;
}

const keyPairReaders: Readers<ModuleConfig> = {
  cert: (line, pair) => (pair.certificate = line.arg('file')),
  key: (line, pair) => (pair.private_key = line.arg('file')),
  format: (line, pair) => (pair.format = line.arg('format')),
};

const authoritySchema = field.object({
  name: field.string(''),
  root_common_name: field.string(''),
  intermediate_common_name: field.string(''),
  intermediate_lifetime: field.duration(''),
  maintenance_interval: field.duration(''),
  renewal_window_ratio: field.number(''),
});

/** Reads the global option `pki { ca [<id>] { … } }`. */
export function readPki(line: Line, previous: Pki | undefined): Pki | undefined {
  const authorities = previous?.certificate_authorities ?? {};
  function ca(each: Line): void {
    const id = each.optionalArg() ?? 'local';
    const config = each.fill<ModuleConfig>(each.mark({}), {
      ...readersOf(authoritySchema, {
        root_cn: 'root_common_name',
        intermediate_cn: 'intermediate_common_name',
      }),
      root: (pair, into) => (into.root = pair.fill({}, keyPairReaders)),
      intermediate: (pair, into) => (into.intermediate = pair.fill({}, keyPairReaders)),
    });
    put(authorities, id, config);
  }
  line.fill({}, { ca });
  return isEmpty(authorities) ? undefined : line.mark({ certificate_authorities: authorities });
}

/** What `skip_install_trust` does: it marks every CA, and the default one if there is no other. */
export function keepOutOfTrustStores(
  pki: Pki | undefined,
  options: GlobalOptions,
): Pki | undefined {
  if (!pki && options.autoHttps.includes('off')) return undefined;
  const result: Pki = pki ?? { certificate_authorities: { local: {} } };
  for (const ca of Object.values(result.certificate_authorities)) ca.install_trust = false;
  return result;
}
