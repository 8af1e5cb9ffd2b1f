// The part of UPnP that asks a router for its outside address.
import dgram from 'node:dgram';
import { on } from 'node:events';
import { isIP } from 'node:net';
import { httpClient } from 'tsddy/sdk/net';
import { LIMITS, textOf } from './request.ts';

const SSDP = { address: '239.255.255.250', port: 1900 };
const DISCOVERY_TIMEOUT = 3000;
const CONNECTION = /^urn:schemas-upnp-org:service:WAN(IP|PPP)Connection:\d$/;
/** Some routers answer a search for the device, and others only one for the service. */
const TARGETS = [
  'device:InternetGatewayDevice:1',
  'device:InternetGatewayDevice:2',
  'service:WANIPConnection:1',
  'service:WANPPPConnection:1',
];
const GATEWAY = /InternetGatewayDevice|WAN(IP|PPP)Connection/;

const router = httpClient({ ...LIMITS, direct: true });

/** The URL of the description of the first gateway that answers a search. */
export async function discoverGateway(signal: AbortSignal, { address, port } = SSDP): Promise<URL> {
  await using socket = dgram.createSocket('udp4');
  const timeout = AbortSignal.timeout(DISCOVERY_TIMEOUT);
  const answers = on(socket, 'message', { signal: AbortSignal.any([signal, timeout]) });
  const head = ['M-SEARCH * HTTP/1.1', `HOST: ${address}:${port}`, 'MAN: "ssdp:discover"', 'MX: 2'];
  // A datagram may be lost, so each goes out twice.
  for (const target of [...TARGETS, ...TARGETS]) {
    const search = [...head, `ST: urn:schemas-upnp-org:${target}`, '', ''];
    socket.send(search.join('\r\n'), port, address);
  }
  try {
    for await (const [message, sender] of answers) {
      const url = URL.parse(/^location:(.*)/im.exec(String(message))?.[1] ?? '');
      // A device may speak for itself only, and not send the server to some other host.
      if (url && url.hostname === sender.address && GATEWAY.test(message)) return url;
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
  const headers = {
    'Content-Type': 'text/xml; charset="utf-8"',
    SOAPAction: `"${service}#GetExternalIPAddress"`,
  };
  const answer = textOf(await router.request(url, { method: 'POST', headers, body, signal }));
  // A connection that is down has an empty address.
  return elements(await parseXml(answer), 'NewExternalIPAddress')
    .map(String)
    .filter(isIP);
}

/** The addresses of a gateway's connections. It may list some that are down. */
export async function outsideAddresses(description: URL, signal: AbortSignal): Promise<string[]> {
  const device = await parseXml(textOf(await router.request(description, { signal })));
  const base = elements(device, 'URLBase')[0] || description;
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
