import type { ModuleConfig } from '../../../../sdk/index.ts';
import type { GlobalOptions } from '../global-options.ts';
import { isEmpty, put } from '../json.ts';
import type { Line } from '../reading/line.ts';
import { duration, set, text, type Readers } from '../reading/readers.ts';

/** The config of the `pki` app. */
export interface Pki {
  certificate_authorities: Record<string, ModuleConfig>;
}

const keyPairReaders = {
  cert: text('certificate'),
  key: text('private_key'),
  format: text('format'),
};

const authorityReaders: Readers<ModuleConfig> = {
  name: text('name'),
  root_cn: text('root_common_name'),
  intermediate_cn: text('intermediate_common_name'),
  intermediate_lifetime: duration('intermediate_lifetime'),
  maintenance_interval: duration('maintenance_interval'),
  renewal_window_ratio: set('renewal_window_ratio', (line) => {
    const ratio = line.number('ratio');
    if (ratio <= 0 || ratio > 1) throw line.error('the ratio must be above 0 and at most 1');
    return ratio;
  }),
  root: set('root', (line) => line.fill({}, keyPairReaders)),
  intermediate: set('intermediate', (line) => line.fill({}, keyPairReaders)),
};

/** Reads the global option `pki { ca [<id>] { … } }`. */
export function readPki(line: Line, previous: Pki | undefined): Pki | undefined {
  const authorities = line.fill(previous?.certificate_authorities ?? {}, {
    ca: (each, all) => put(all, each.optionalArg() ?? 'local', each.fill({}, authorityReaders)),
  });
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
