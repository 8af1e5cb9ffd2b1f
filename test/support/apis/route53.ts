// Checked against the service's model in botocore (route53/2013-04-01), against libdns/route53, and
// against the error bodies that AWS's SDKs are written to read.
import { createHash, createHmac } from 'node:crypto';
import { XMLBuilder, XMLParser } from 'fast-xml-parser';
import { recordOf, serveApi, setsOf } from './server.ts';

const xml = (status, content) => [
  status,
  `<?xml version="1.0"?>\n${new XMLBuilder().build(content)}`,
];
export const route53Failure = (status, Code, Message) =>
  xml(status, { ErrorResponse: { Error: { Code, Message } } });

/** Signature Version 4, worked out apart from the library that the provider signs with. */
function isSigned({ method, url, headers, body }, id, secret) {
  const [, key, scope, signed, signature] =
    /Credential=(\w+)\/(.+), SignedHeaders=(.+), Signature=(.+)/.exec(headers.authorization) ?? [];
  if (key !== id || !scope.endsWith('/us-east-1/route53/aws4_request')) return false;
  const hash = (text) => createHash('sha256').update(text).digest('hex');
  const hmac = (by, text) => createHmac('sha256', by).update(text).digest();
  const lines = signed
    .split(';')
    .map((name) => `${name}:${headers[name]}\n`)
    .join('');
  const request = [
    method,
    url.pathname,
    url.search.slice(1).split('&').sort().join('&'),
    lines,
    signed,
    hash(body),
  ];
  const text = ['AWS4-HMAC-SHA256', headers['x-amz-date'], scope, hash(request.join('\n'))].join(
    '\n',
  );
  return hmac(scope.split('/').reduce(hmac, `AWS4${secret}`), text).toString('hex') === signature;
}

function list(zone, { name = '', type = '', maxitems }) {
  const rank = (each, kind) => `${each.split('.').reverse().join('.')}. ${kind}`;
  const sets = setsOf(zone)
    .map((set) => ({
      Name: `${set[0].name.replace('*', '\\052')}.`,
      Type: set[0].type,
      TTL: set[0].ttl,
      ResourceRecords: { ResourceRecord: set.map(({ value }) => ({ Value: value })) },
    }))
    .filter(({ Name, Type }) => rank(Name, Type) >= rank(name, type))
    .sort((a, b) => (rank(a.Name, a.Type) < rank(b.Name, b.Type) ? -1 : 1));
  const next = sets[maxitems];
  const more = {
    IsTruncated: Boolean(next),
    NextRecordName: next?.Name,
    NextRecordType: next?.Type,
  };
  return xml(200, {
    ListResourceRecordSetsResponse: {
      ResourceRecordSets: { ResourceRecordSet: sets.slice(0, maxitems) },
      ...more,
    },
  });
}

function change(zone, body) {
  const request = new XMLParser({ parseTagValue: false }).parse(
    body,
  ).ChangeResourceRecordSetsRequest;
  const { Action, ResourceRecordSet: set } = request.ChangeBatch.Changes.Change;
  const name = set.Name.replace('\\052', '*').slice(0, -1);
  const given = [set.ResourceRecords.ResourceRecord]
    .flat()
    .map(({ Value }) => recordOf(name, set.Type, Value, Number(set.TTL)));
  const refuse = (Message) => xml(400, { InvalidChangeBatch: { Messages: { Message } } });
  const removal = `Tried to delete resource record set [name='${set.Name}', type='${set.Type}']`;
  if (Action === 'DELETE' && zone.at(name, set.Type).length === 0)
    return refuse(`${removal} but it was not found`);
  const fits =
    Action === 'DELETE'
      ? JSON.stringify(given) === JSON.stringify(zone.at(name, set.Type))
      : given.every(({ data }) => data);
  if (!fits)
    return refuse(
      Action === 'DELETE'
        ? `${removal} but the values provided do not match the current values`
        : 'Invalid Resource Record',
    );
  zone.replace(name, set.Type, []);
  if (Action !== 'DELETE') zone.records.push(...given);
  return xml(200, {
    ChangeResourceRecordSetsResponse: { ChangeInfo: { Id: '/change/C1', Status: 'PENDING' } },
  });
}

/** Route 53's API for a memory zone, with small pages. `access` is the provider's config. */
export async function startRoute53(
  zone,
  id = 'AKIDEXAMPLE',
  secret = 'route53-secret-key',
  pageSize = 2,
) {
  const HostedZone = [
    { Id: '/hostedzone/PRIVATE', Name: `${zone.name}.`, Config: { PrivateZone: true } },
    { Id: '/hostedzone/Z1', Name: `${zone.name}.`, Config: { PrivateZone: false } },
  ];
  const api = await serveApi((request) => {
    if (!isSigned(request, id, secret))
      return route53Failure(403, 'SignatureDoesNotMatch', 'Check your key.');
    switch (`${request.method} ${request.path.replace('/2013-04-01', '')}`) {
      case 'GET /hostedzonesbyname':
        return xml(200, { ListHostedZonesByNameResponse: { HostedZones: { HostedZone } } });
      case 'GET /hostedzone/Z1/rrset':
        return list(zone, { maxitems: pageSize, ...request.query });
      case 'POST /hostedzone/Z1/rrset':
        return change(zone, request.body);
      case 'GET /change/C1':
        return xml(200, {
          GetChangeResponse: { ChangeInfo: { Id: '/change/C1', Status: 'INSYNC' } },
        });
      default:
        return route53Failure(404, 'NoSuchHostedZone', 'No hosted zone has this ID.');
    }
  });
  return { ...api, access: { access_key_id: id, secret_access_key: secret, api_url: api.url } };
}
