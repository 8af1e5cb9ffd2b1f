import { isIP } from 'node:net';
import {
  identifierOf,
  type ChallengeType,
  type Identifier,
} from '../issuance/acme/protocol/resources.ts';
import { isCertifiable, normalizeName } from '../names.ts';
import type { AccountCall, Settings } from './call.ts';
import { AcmeProblem, malformed, notFound, unauthorized, type AcmeAnswer } from './messages.ts';
import { newId, type Authorization, type Order } from './records.ts';
import { fieldsOf } from './signed-request.ts';

const MINUTE = 60_000;
const DAY = 24 * 60 * MINUTE;
const MOST_NAMES = 100;

export const nameOf = ({ identifier, wildcard }: Authorization) =>
  (wildcard ? '*.' : '') + identifier.value;

export const hasExpired = ({ expires }: { expires: string }) => Date.parse(expires) <= Date.now();

export function statusOf(order: Order): 'pending' | 'ready' | 'valid' | 'invalid' {
  if (order.serial) return 'valid';
  const all = order.authorizations.map(({ status }) => status);
  if (hasExpired(order) || all.includes('invalid') || all.includes('deactivated')) return 'invalid';
  return all.includes('pending') ? 'pending' : 'ready';
}

/** The enabled challenges that can prove a name. */
export function challengesFor(
  { identifier, wildcard }: Authorization,
  { challenges }: Settings,
): ChallengeType[] {
  return challenges.filter((type) => (type === 'dns-01' ? identifier.type === 'dns' : !wildcard));
}

/** Throws unless the server would certify this name. */
export function checkAllowed(authorization: Authorization, settings: Settings): void {
  const name = nameOf(authorization);
  const hasChallenge = challengesFor(authorization, settings).length > 0;
  const reason =
    settings.checkName(name) ?? (hasChallenge ? undefined : 'no enabled challenge can prove it');
  if (reason) throw new AcmeProblem('rejectedIdentifier', `${name} gets no certificate: ${reason}`);
}

function nameIn(identifier: unknown): string {
  const { type, value } = fieldsOf(identifier, 'an identifier');
  if (type !== 'dns' && type !== 'ip')
    throw new AcmeProblem('unsupportedIdentifier', 'the types are dns and ip');
  const name = typeof value === 'string' && /^[\w*.:-]+$/.test(value) ? normalizeName(value) : '';
  // A last label like a number would be dialled as an address, past the rules for addresses.
  const isDomain =
    isCertifiable(name) && name.lastIndexOf('*') <= 0 && !/(^|\.)(\d+|0x[\da-f]*)$/.test(name);
  if (type === 'ip' ? isIP(name) : isDomain) return name;
  throw new AcmeProblem(
    'rejectedIdentifier',
    `an identifier is no valid ${type === 'ip' ? 'address' : 'domain'}`,
  );
}

function notAfterIn({
  notBefore,
  notAfter,
}: NonNullable<AccountCall['payload']>): string | undefined {
  const untilThen = (date: unknown) =>
    (typeof date === 'string' ? Date.parse(date) : Number.NaN) - Date.now();
  if (notBefore && !(untilThen(notBefore) <= MINUTE))
    throw malformed('a certificate is valid from when it is issued');
  if (!notAfter) return undefined;
  const lifetime = untilThen(notAfter);
  if (!(lifetime >= 4 * MINUTE && lifetime <= 365 * DAY))
    throw malformed('notAfter must be from 5 minutes to a year away');
  return String(notAfter);
}

export function answerWithOrder(order: Order, id: string, base: string, status = 200): AcmeAnswer {
  const { expires, notAfter, authorizations, serial } = order;
  const url = `${base}/order/${id}`;
  const body = {
    status: statusOf(order),
    expires,
    notAfter,
    identifiers: authorizations.map((each): Identifier => identifierOf(nameOf(each))),
    authorizations: authorizations.map((_, index) => `${base}/authz/${id}/${index}`),
    finalize: `${url}/finalize`,
    certificate: serial && `${base}/certificate/${serial}`,
    error: authorizations.find(({ outcome }) => outcome?.error)?.outcome?.error,
  };
  return { status, headers: { Location: url }, body };
}

export async function newOrder(call: AccountCall): Promise<AcmeAnswer> {
  const payload = fieldsOf(call.payload, 'the payload');
  const { identifiers } = payload;
  if (!Array.isArray(identifiers) || identifiers.length === 0 || identifiers.length > MOST_NAMES) {
    throw malformed(`an order has 1 to ${MOST_NAMES} identifiers`);
  }
  const authorizations = [...new Set(identifiers.map(nameIn))].map((name): Authorization => ({
    identifier: identifierOf(name.replace(/^\*\./, '')),
    wildcard: name.startsWith('*'),
    token: Buffer.from(newId() + newId(), 'hex').toString('base64url'),
    status: 'pending',
  }));
  for (const each of authorizations) checkAllowed(each, call);
  const order = {
    expires: new Date(Date.now() + DAY).toISOString(),
    notAfter: notAfterIn(payload),
    authorizations,
  };
  const id = newId();
  await call.records.store('orders', `${call.account.id}/${id}`, order);
  return answerWithOrder(order, id, call.base, 201);
}

/** One of the caller's own orders. */
export async function loadOrder({ records, account }: AccountCall, id: string): Promise<Order> {
  const order = await records.load('orders', `${account.id}/${id}`);
  if (!order) throw notFound();
  return order;
}

/** Replaces an order by what `change` makes of it, with no other change in between. */
export function changeOrder(
  call: AccountCall,
  id: string,
  change: (order: Order) => Promise<Order>,
): Promise<Order> {
  return call.records.alone('orders', id, async () => {
    const order = await change(await loadOrder(call, id));
    await call.records.store('orders', `${call.account.id}/${id}`, order);
    return order;
  });
}

export const readOrder = async (call: AccountCall, id: string) =>
  answerWithOrder(await loadOrder(call, id), id, call.base);

/** The caller's orders that are still of use, by ID. */
export async function ordersOf({ records, account }: AccountCall): Promise<Map<string, Order>> {
  const orders = new Map<string, Order>();
  for (const id of await records.list('orders', account.id)) {
    const order = await records.load('orders', id);
    if (order && !hasExpired(order) && statusOf(order) !== 'invalid')
      orders.set(id.slice(account.id.length + 1), order);
  }
  return orders;
}

export async function listOrders(call: AccountCall, accountId: string): Promise<AcmeAnswer> {
  if (accountId !== call.account.id) throw unauthorized('this is another account');
  const ids = [...(await ordersOf(call)).keys()];
  return { status: 200, body: { orders: ids.map((id) => `${call.base}/order/${id}`) } };
}
