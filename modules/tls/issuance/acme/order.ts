import {
  IssuerError,
  messageOf,
  type CertificateOrder,
  type Logger,
} from '../../../../sdk/index.ts';
import { downloadChain } from './chains.ts';
import type { Solver } from './challenges/solvers.ts';
import type { AcmeClient, Signer } from './protocol/client.ts';
import { thumbprintOf } from './protocol/jws.ts';
import { describeProblem, jsonOf, Refusal } from './protocol/problem.ts';
import { identifierOf, type Authorization, type Order } from './protocol/resources.ts';
import { renewalIdOf } from './renewal-info.ts';
import type { AcmeConfig } from './schema.ts';

/** What one order is placed with. */
export interface Placement extends Pick<CertificateOrder, 'names' | 'csr' | 'replaces' | 'signal'> {
  readonly client: AcmeClient;
  readonly account: Signer;
  /** In the order to try them. */
  readonly solvers: readonly Solver[];
  readonly profile?: string;
  /** In milliseconds; 0 lets the CA choose. */
  readonly lifetime: number;
  readonly preferredChains: AcmeConfig['preferred_chains'];
  readonly log: Logger;
}

/** By challenge type, why it has failed. */
type Failures = Map<string, string>;

async function createOrder({ client, account, names, replaces, profile, lifetime }: Placement) {
  const { newOrder, renewalInfo, meta } = await client.directory();
  const profiles = Object.keys(meta?.profiles ?? {});
  if (profile && !profiles.includes(profile)) {
    throw new IssuerError(
      `the CA has no profile "${profile}"; it offers ${profiles.join(', ') || 'none'}`,
    );
  }
  const notAfter = lifetime
    ? new Date(Date.now() + lifetime).toISOString().replace(/\.\d+/, '')
    : undefined;
  const request = { identifiers: names.map(identifierOf), profile, notAfter };
  const replacedId = renewalInfo && replaces ? await renewalIdOf(replaces) : undefined;
  const answer = await client
    .post(newOrder, account, { ...request, replaces: replacedId })
    .catch((error: unknown) => {
      // The old certificate may be another account's, or replaced already. That must not stop a renewal.
      if (!replacedId || !(error instanceof Refusal) || error.status >= 429) throw error;
      return client.post(newOrder, account, request);
    });
  return { ...jsonOf<Order>(answer), url: answer.headers.location ?? '' };
}

/** Proves one name by the first challenge that has not failed yet. False if that fails too. */
async function authorize(url: string, placement: Placement, failures: Failures): Promise<boolean> {
  const { client, account, solvers, signal, log } = placement;
  const { status, identifier, challenges } = jsonOf<Authorization>(await client.post(url, account));
  if (status === 'valid') return true;
  const offered = new Map(challenges.map((challenge) => [challenge.type, challenge]));
  const solver = solvers.find(({ type }) => offered.has(type) && !failures.has(type));
  const challenge = solver && offered.get(solver.type);
  if (!challenge) {
    const none = `none of the challenges that the CA offers for ${identifier.value} is enabled: ${[...offered.keys()].join(', ')}`;
    throw new IssuerError([...failures.values()].join('; ') || none);
  }
  const { type, token } = challenge;
  function fail(reason: string): false {
    log.warn('a challenge failed', {
      identifier: identifier.value,
      challenge_type: type,
      error: reason,
    });
    failures.set(type, `${type} failed for ${identifier.value}: ${reason}`);
    return false;
  }

  log.info('trying to solve a challenge', { identifier: identifier.value, challenge_type: type });
  await using cleanup = new AsyncDisposableStack();
  try {
    await solver.present(
      { identifier, token, keyAuthorization: `${token}.${thumbprintOf(account.key)}` },
      cleanup,
    );
  } catch (error) {
    signal.throwIfAborted();
    return fail(messageOf(error));
  }
  await client.post(challenge.url, account, {});
  const result = await client.poll<Authorization>(url, account);
  return (
    result.status === 'valid' ||
    fail(describeProblem(result.challenges.find(({ error }) => error)?.error))
  );
}

/** An order whose names are all proved. A failed challenge spoils its order, so each try has its own. */
async function authorizedOrder(placement: Placement) {
  const failures: Failures = new Map();
  while (failures.size < placement.solvers.length) {
    const order = await createOrder(placement);
    let isProved = true;
    for (const url of order.authorizations) isProved &&= await authorize(url, placement, failures);
    if (isProved) return order;
  }
  throw new IssuerError([...failures.values()].join('; '));
}

/** Orders a certificate and gives its chain and URL. */
export async function placeOrder(placement: Placement): Promise<{ chain: string; url: string }> {
  const { client, account, csr, preferredChains } = placement;
  const { url, finalize } = await authorizedOrder(placement);
  let order = await client.poll<Order>(url, account);
  if (order.status === 'ready') {
    order = jsonOf(
      await client.post(finalize, account, { csr: Buffer.from(csr).toString('base64url') }),
    );
  }
  if (order.status === 'processing') order = await client.poll(url, account);
  if (!order.certificate)
    throw new IssuerError(`the order is ${order.status}: ${describeProblem(order.error)}`);
  const chain = await downloadChain(
    order.certificate,
    (each) => client.post(each, account),
    preferredChains,
  );
  return { chain, url: order.certificate };
}
