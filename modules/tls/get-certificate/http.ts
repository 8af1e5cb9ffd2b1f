import { defineModule, field } from '../../../sdk/index.ts';
import { httpClient, parseHttpUrl } from '../../../sdk/net/index.ts';
import { DOWNLOAD, unexpectedAnswer } from '../download.ts';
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
    const endpoint = parseHttpUrl(ctx.placeholders(config.url)());
    const client = httpClient(DOWNLOAD);
    return {
      async getCertificate(handshake, signal) {
        const url = new URL(endpoint);
        url.searchParams.set('server_name', handshake.serverName);
        url.searchParams.set('signature_schemes', inHex(handshake.signatureSchemes));
        url.searchParams.set('cipher_suites', inHex(handshake.cipherSuites));
        url.searchParams.set('local_ip', handshake.localAddress);
        const answer = await client.request(url, { signal });
        if (answer.status === 204) return undefined;
        if (answer.status !== 200) throw unexpectedAnswer(url, answer);
        return bundle(answer.text);
      },
    };
  },
});
