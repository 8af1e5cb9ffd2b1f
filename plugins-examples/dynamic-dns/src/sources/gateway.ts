// The part of UPnP that asks a router for its outside address.
import dgram from 'node:dgram';
import { on } from 'node:events';
import { requestText } from './request.ts';

const SSDP = { address: '239.255.255.250', port: 1900 };
const DISCOVERY_TIMEOUT = 3000;
const CONNECTION = /^urn:schemas-upnp-org:service:WAN(IP|PPP)Connection:\d$/;

/** The URL of the description of the first gateway that answers a search. */
export async function discoverGateway(signal: AbortSignal, { address, port } = SSDP): Promise<URL> {
  await using socket = dgram.createSocket('udp4');
  const timeout = AbortSignal.timeout(DISCOVERY_TIMEOUT);
  const answers = on(socket, 'message', { signal: AbortSignal.any([signal, timeout]) });
  for (const version of [1, 2]) {
    const target = `ST: urn:schemas-upnp-org:device:InternetGatewayDevice:${version}`;
    const head = ['M-SEARCH * HTTP/1.1', `HOST: ${address}:${port}`, 'MAN: "ssdp:discover"'];
    socket.send([...head, 'MX: 2', target, '', ''].join('\r\n'), port, address);
  }
  try {
    for await (const [message, sender] of answers) {
      const url = URL.parse(/^location:(.*)/im.exec(String(message))?.[1] ?? '');
      // A device may speak for itself only, and not send the server to some other host.
      if (url && url.hostname === sender.address && /InternetGatewayDevice/.test(message))
        return url;
    }
  } catch (error) {
    if (!timeout.aborted) throw error;
  }
  throw new Error('no UPnP gateway has answered');
}

async function parseXml(text: string): Promise<unknown> {
  const { XMLParser } = await import('fast-xml-parser');
  return new XMLParser({ removeNSPrefix: true, parseTagValue: false }).parse(text);
}

/** The elements of a name, at any depth. */
function elements(tree: unknown, name: string): unknown[] {
  if (typeof tree !== 'object' || tree === null) return [];
  return Object.entries(tree).flatMap(([key, value]) =>
    key === name ? [value].flat() : elements(value, name),
  );
}

async function askConnection(url: URL, service: string, signal: AbortSignal): Promise<string[]> {
  const soap = 'http://schemas.xmlsoap.org/soap';
  const body = `<?xml version="1.0"?>
<s:Envelope xmlns:s="${soap}/envelope/" s:encodingStyle="${soap}/encoding/">
<s:Body><u:GetExternalIPAddress xmlns:u="${service}"/></s:Body></s:Envelope>`;
  const headers = { 'Content-Type': 'text/xml', SOAPAction: `"${service}#GetExternalIPAddress"` };
  const answer = await requestText(url, { method: 'POST', headers, body, signal });
  return elements(await parseXml(answer), 'NewExternalIPAddress').map(String);
}

/** The addresses of a gateway's connections. It may list some that are down. */
export async function outsideAddresses(description: URL, signal: AbortSignal): Promise<string[]> {
  const device = await parseXml(await requestText(description, { signal }));
  const [base = description] = elements(device, 'URLBase');
  const results = await Promise.allSettled(
    elements(device, 'service')
      .map((service) => Object(service))
      .filter(({ serviceType }) => CONNECTION.test(serviceType))
      .map(async ({ serviceType, controlURL }) => {
        const url = new URL(controlURL, String(base));
        url.hostname = description.hostname;
        return askConnection(url, serviceType, signal);
      }),
  );
  const found = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
  if (found.length > 0) return found;
  const failure = results.find((result) => result.status === 'rejected');
  throw failure?.reason ?? new Error(`${description.host} reports no connection`);
}
