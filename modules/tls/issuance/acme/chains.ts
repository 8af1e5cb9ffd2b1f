import { X509Certificate } from 'node:crypto';
import { IssuerError } from '../../../../sdk/index.ts';
import type { HttpAnswer } from '../../../../sdk/net/index.ts';
import { certificatesIn } from '../../x509/pem.ts';
import { isFinalRefusal } from './protocol/problem.ts';
import type { AcmeConfig } from './schema.ts';

type Preference = NonNullable<AcmeConfig['preferred_chains']>;

function issuerNamesOf(chain: string): (string | undefined)[] {
  return certificatesIn(chain).map((pem) =>
    /^CN=(.*)$/m.exec(new X509Certificate(pem).issuer)?.[1]?.replace(/\\(.)/g, '$1'),
  );
}

/** The chain that fits a preference best, or else the first. Earlier names count for more. */
function choose(
  chains: readonly string[],
  { smallest, root_common_name = [], any_common_name = [] }: Preference,
) {
  const direction = smallest === undefined ? 0 : smallest ? 1 : -1;
  const sorted = chains.toSorted((a, b) => direction * (a.length - b.length));
  const matches = [
    ...any_common_name.map((name) => sorted.find((chain) => issuerNamesOf(chain).includes(name))),
    ...root_common_name.map((name) => sorted.find((chain) => issuerNamesOf(chain).at(-1) === name)),
  ];
  return matches.find(Boolean) ?? sorted[0];
}

/** Downloads a certificate. Its alternative chains are fetched only if there is a preference. */
export async function downloadChain(
  url: string,
  read: (url: string) => Promise<HttpAnswer>,
  preference: Preference | undefined,
): Promise<string> {
  const { text, headers } = await read(url);
  const chains = [text];
  const links = preference
    ? (headers.link ?? '').matchAll(/<([^<>]+)>\s*;\s*rel="?alternate\b/g)
    : [];
  for (const [, link = ''] of links) {
    // A preference is no reason to give up a certificate that has been issued.
    const alternative = await read(new URL(link, url).href).catch((error: unknown) => {
      if (!isFinalRefusal(error)) throw error;
    });
    if (alternative) chains.push(alternative.text);
  }
  const chain = choose(chains, preference ?? {});
  if (!chain?.includes('BEGIN CERTIFICATE')) throw new IssuerError(`${url} holds no certificate`);
  return chain;
}
