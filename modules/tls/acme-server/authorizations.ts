import { thumbprintOf } from '../issuance/acme/protocol/jws.ts';
import type { ChallengeType } from '../issuance/acme/protocol/resources.ts';
import type { AccountCall } from './call.ts';
import { malformed, notFound, type AcmeAnswer } from './messages.ts';
import { challengesFor, changeOrder, hasExpired, loadOrder } from './orders.ts';
import type { Authorization, Order } from './records.ts';
import { validate } from './validation.ts';

// An authorization belongs to one order, and is named by that order's ID and its own index there.

function authorizationIn(order: Order, index: string): Authorization {
  const authorization = order.authorizations[Number(index)];
  if (!authorization) throw notFound();
  return authorization;
}

function changeAuthorization(
  call: AccountCall,
  id: string,
  index: string,
  change: (current: Authorization) => Authorization,
) {
  return changeOrder(call, id, async (order) => ({
    ...order,
    authorizations: order.authorizations.with(Number(index), change(authorizationIn(order, index))),
  }));
}

function challengeOf({ token, outcome }: Authorization, type: ChallengeType, place: string) {
  const decided =
    outcome?.type === type ? { ...outcome, status: outcome.error ? 'invalid' : 'valid' } : {};
  return { type, url: `${place}/${type}`, token, status: 'pending', ...decided };
}

/** Reads an authorization, or gives it up. */
export async function updateAuthorization(
  call: AccountCall,
  id: string,
  index: string,
): Promise<AcmeAnswer> {
  if (call.payload && call.payload.status !== 'deactivated')
    throw malformed('an authorization can only be deactivated');
  const order = call.payload
    ? await changeAuthorization(call, id, index, (current) => ({
        ...current,
        status: 'deactivated',
      }))
    : await loadOrder(call, id);
  const authorization = authorizationIn(order, index);
  const { identifier, wildcard, status, outcome } = authorization;
  const types = outcome ? [outcome.type] : challengesFor(authorization, call);
  const body = {
    status: hasExpired(order) ? 'expired' : status,
    expires: order.expires,
    identifier,
    wildcard: wildcard || undefined,
    challenges: types.map((type) =>
      challengeOf(authorization, type, `${call.base}/challenge/${id}/${index}`),
    ),
  };
  return { status: 200, body };
}

/** Reads a challenge, or validates it. The answer waits for that, so nothing is in flight over a restart. */
export async function updateChallenge(
  call: AccountCall,
  id: string,
  index: string,
  typeName: string,
): Promise<AcmeAnswer> {
  let order = await loadOrder(call, id);
  const { identifier, token, status } = authorizationIn(order, index);
  const type = challengesFor(authorizationIn(order, index), call).find((each) => each === typeName);
  if (!type) throw notFound();
  if (call.payload && status === 'pending') {
    if (hasExpired(order)) throw malformed('the authorization has expired');
    const keyAuthorization = `${token}.${thumbprintOf(call.key)}`;
    const problem = await validate(type, { identifier, token, keyAuthorization }, call.vantage);
    if (problem)
      call.log.info('a client failed a challenge', {
        identifier: identifier.value,
        challenge_type: type,
        error: problem,
      });
    const result = problem
      ? ({ status: 'invalid', outcome: { type, error: problem.document } } as const)
      : ({ status: 'valid', outcome: { type, validated: new Date().toISOString() } } as const);
    order = await changeAuthorization(call, id, index, (current) =>
      current.status === 'pending' ? { ...current, ...result } : current,
    );
  }
  return {
    status: 200,
    headers: { Link: `<${call.base}/authz/${id}/${index}>;rel="up"` },
    body: challengeOf(authorizationIn(order, index), type, `${call.base}/challenge/${id}/${index}`),
  };
}
