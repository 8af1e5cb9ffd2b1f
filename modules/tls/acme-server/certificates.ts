import { X509Certificate } from 'node:crypto';
import { messageOf } from '../../../sdk/index.ts';
import type { AccountCall, Call } from './call.ts';
import { AcmeProblem, malformed, notFound, unauthorized, type AcmeAnswer } from './messages.ts';
import {
  answerWithOrder,
  changeOrder,
  checkAllowed,
  nameOf,
  ordersOf,
  statusOf,
} from './orders.ts';
import type { Certificate, Order } from './records.ts';
import { base64urlOf } from './signed-request.ts';

/** Of RFC 5280's reasons, those that are final and that a subscriber can give. */
const REASONS = [0, 1, 3, 4, 5, 9];

const serialOf = (certificate: X509Certificate) => certificate.serialNumber.toLowerCase();

async function checkCsr(csr: Uint8Array, names: readonly string[], { key }: Call): Promise<void> {
  const { checkRequest } = await import('../x509/request.ts');
  try {
    if ((await checkRequest(csr, names)).equals(key)) throw new Error("its key is the account's");
  } catch (error) {
    throw new AcmeProblem('badCSR', `the CSR is refused: ${messageOf(error)}`);
  }
}

async function issue(order: Order, csr: Uint8Array, call: AccountCall): Promise<string> {
  const { authority, signWithRoot, records, account, log } = call;
  if (statusOf(order) !== 'ready')
    throw new AcmeProblem('orderNotReady', `the order is ${statusOf(order)}`, 403);
  // The policy may have changed since the order was placed.
  for (const each of order.authorizations) checkAllowed(each, call);
  const names = order.authorizations.map(nameOf);
  await checkCsr(csr, names, call);
  const lifetime = order.notAfter ? Date.parse(order.notAfter) - Date.now() : call.lifetime;
  if (lifetime <= 0) throw malformed("the order's notAfter has passed");
  const chain = await authority.sign({ csr, names, lifetime, signWithRoot });
  const leaf = new X509Certificate(chain);
  const serial = serialOf(leaf);
  await records.store('certificates', serial, {
    account: account.id,
    names,
    chain,
    expires: leaf.validToDate.toISOString(),
  });
  log.info('issued a certificate', { identifiers: names, serial, account: account.id });
  return serial;
}

export async function finalize(call: AccountCall, id: string): Promise<AcmeAnswer> {
  const csr = Buffer.from(base64urlOf(call.payload?.csr, 'the CSR'), 'base64url');
  const order = await changeOrder(call, id, async (current) => ({
    ...current,
    serial: await issue(current, csr, call),
  }));
  return answerWithOrder(order, id, call.base);
}

export async function readCertificate(
  { records, account }: AccountCall,
  serial: string,
): Promise<AcmeAnswer> {
  const certificate = await records.load('certificates', serial);
  if (certificate?.account !== account.id) throw notFound();
  return {
    status: 200,
    headers: { 'Content-Type': 'application/pem-certificate-chain' },
    body: certificate.chain,
  };
}

function certificateIn(value: unknown): X509Certificate {
  try {
    return new X509Certificate(Buffer.from(base64urlOf(value, 'the certificate'), 'base64url'));
  } catch {
    throw malformed('the certificate is not DER in base64url');
  }
}

/** Its own key may, the account that ordered it, and an account that has proved all its names. */
async function mayRevoke(
  call: Call,
  leaf: X509Certificate,
  { account: owner, names }: Certificate,
): Promise<boolean> {
  const { account, key } = call;
  if (!account) return leaf.publicKey.equals(key);
  if (account.id === owner) return true;
  const orders = [...(await ordersOf({ ...call, account })).values()];
  const proved = orders
    .flatMap(({ authorizations }) => authorizations.filter(({ status }) => status === 'valid'))
    .map(nameOf);
  return names.every((name) => proved.includes(name));
}

export function revoke(call: Call): Promise<AcmeAnswer> {
  const { payload, records, log } = call;
  const leaf = certificateIn(payload?.certificate);
  const reason = REASONS.find((each) => each === (payload?.reason ?? 0));
  if (reason === undefined)
    throw new AcmeProblem('badRevocationReason', `the reasons are ${REASONS.join(', ')}`);
  const serial = serialOf(leaf);
  return records.alone('certificates', serial.slice(0, 64), async () => {
    const known = await records.load('certificates', serial);
    // Anyone can make a certificate with the same serial number and a key of their own.
    if (!known || !new X509Certificate(known.chain).raw.equals(leaf.raw)) throw notFound();
    if (!(await mayRevoke(call, leaf, known)))
      throw unauthorized('this key may not revoke the certificate');
    if (known.revoked)
      throw new AcmeProblem('alreadyRevoked', 'the certificate is revoked already');
    await records.store('certificates', serial, {
      ...known,
      revoked: { at: new Date().toISOString(), reason },
    });
    log.info('revoked a certificate', { identifiers: known.names, serial, reason });
    return { status: 200 };
  });
}
