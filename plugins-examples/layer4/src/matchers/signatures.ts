// Protocols that are known by their first bytes.
import { defineModule, field } from 'tsddy/sdk';
import type { Layer4Verdict } from '../contract.ts';

/** Whether the bytes start with one of the signatures, which have one byte in each character. */
export function startsWith(bytes: Buffer, ...signatures: string[]): Layer4Verdict {
  const starts = signatures.map(({ length }) => bytes.toString('latin1', 0, length));
  if (signatures.some((signature, index) => signature === starts[index])) return true;
  const mayYet = signatures.some((signature, index) => signature.startsWith(starts[index] ?? ''));
  return mayYet ? undefined : false;
}

const signatureMatcher = (
  name: 'ssh' | 'proxy_protocol',
  description: string,
  ...signatures: string[]
) =>
  defineModule({
    id: `layer4.matchers.${name}`,
    description,
    schema: field.object({}),
    provision: () => ({ match: (_, bytes) => startsWith(bytes, ...signatures) }),
  });

export const ssh = signatureMatcher('ssh', 'Matches SSH clients.', 'SSH-');

export const proxyProtocol = signatureMatcher(
  'proxy_protocol',
  'Matches connections that start with a PROXY header.',
  'PROXY ',
  '\r\n\r\n\0\r\nQUIT\n',
);
