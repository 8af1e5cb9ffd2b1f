import { createHmac, generateKeyPairSync, sign } from 'node:crypto';
import {
  algorithmOf,
  jwkOf,
  sha256,
  thumbprintOf,
} from '../../modules/tls/issuance/acme/protocol/jws.ts';
import { identifierOf } from '../../modules/tls/issuance/acme/protocol/resources.ts';
import { createRequest } from '../../modules/tls/x509/request.ts';

export const newKey = () => generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;

const encode = (value) =>
  value === undefined ? '' : Buffer.from(JSON.stringify(value)).toString('base64url');

/** Signs with a private key, or with a secret one by HMAC. No payload makes a "POST-as-GET". */
export function signJws(key, header, payload) {
  const algorithm = algorithmOf(key);
  const parts = {
    protected: encode({ alg: algorithm?.name ?? 'HS256', ...header }),
    payload: encode(payload),
  };
  const input = Buffer.from(`${parts.protected}.${parts.payload}`);
  const signature = algorithm
    ? sign(algorithm.hash, input, { key, dsaEncoding: 'ieee-p1363' })
    : createHmac('sha256', key).update(input).digest();
  return { ...parts, signature: signature.toString('base64url') };
}

/** A client of a plain-HTTP acme_server at `base` that takes one step at a time, right or wrong. */
export class StepClient {
  constructor(base, key = newKey()) {
    this.base = base;
    this.key = key;
  }

  urlOf = (path) => new URL(path, `${this.base}/`).href;

  async sign(path, payload, header = {}) {
    const nonce = (await fetch(this.urlOf('new-nonce'), { method: 'HEAD' })).headers.get(
      'replay-nonce',
    );
    const signer = this.kid ? { kid: this.kid } : { jwk: jwkOf(this.key) };
    return signJws(this.key, { nonce, url: this.urlOf(path), ...signer, ...header }, payload);
  }

  /** The fields of the answer, and `code`, `location`, `text` and, for a problem, its `kind`. */
  async send(path, jws, type = 'application/jose+json') {
    const response = await fetch(this.urlOf(path), {
      method: 'POST',
      headers: { 'content-type': type },
      body: JSON.stringify(jws),
    });
    const text = await response.text();
    const json = text.startsWith('{') ? JSON.parse(text) : {};
    const kind = /:error:(\w+)/.exec(json.type)?.[1];
    return {
      ...json,
      code: response.status,
      location: response.headers.get('location'),
      text,
      kind,
    };
  }

  post = async (path, payload, header) => this.send(path, await this.sign(path, payload, header));

  async register() {
    this.kid = (await this.post('new-account', {})).location;
    return this;
  }

  order = (name, more) => this.post('new-order', { identifiers: [identifierOf(name)], ...more });

  /** Orders a name, lets `present` set up the proof, and gives the order and the challenge's result. */
  async attempt(name, type, present) {
    const order = await this.order(name);
    const { url, token } = (await this.post(order.authorizations[0])).challenges.find(
      (each) => each.type === type,
    );
    await present(`${token}.${thumbprintOf(this.key)}`, token);
    return { order, challenge: await this.post(url, {}) };
  }

  /** An order that is ready, proved in a memory zone. */
  async prove(name, zone) {
    const present = (answer) =>
      zone.replace(`_acme-challenge.${name}`, 'TXT', [sha256(answer).toString('base64url')]);
    return (await this.attempt(name, 'dns-01', present)).order;
  }

  async finalize(order, name, key = newKey()) {
    return this.post(order.finalize, {
      csr: Buffer.from(await createRequest(name, key)).toString('base64url'),
    });
  }
}
