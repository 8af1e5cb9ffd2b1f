import { defineModule, field } from '../../../sdk/index.ts';
import { httpCall, httpUrl } from '../http-call.ts';
import { bundle } from '../x509/pem.ts';

const inHex = (numbers: readonly number[]) => numbers.map((each) => each.toString(16)).join();

export default defineModule({
  id: 'tls.get_certificate.http',
  description: 'Asks an HTTP endpoint for the certificate and key at each handshake.',
  schema: field.object(
    { url: field.string('It answers 200 with the chain and key in PEM, or 204 if it has none.') },
    { required: ['url'] },
  ),
  caddyfile: { parse: (line) => ({ url: line.arg('URL') }) },
  provision(config, ctx) {
    const endpoint = httpUrl(ctx.placeholders(config.url)());
    return {
      async getCertificate(handshake, signal) {
        const url = new URL(endpoint);
        url.searchParams.set('server_name', handshake.serverName);
        url.searchParams.set('signature_schemes', inHex(handshake.signatureSchemes));
        url.searchParams.set('cipher_suites', inHex(handshake.cipherSuites));
        url.searchParams.set('local_ip', handshake.localAddress);
        const { status, body } = await httpCall(url, { signal });
        if (status === 204) return undefined;
        if (status !== 200) throw new Error(`${url.origin}${url.pathname} answered ${status}`);
        return bundle(body.toString());
      },
    };
  },
});
