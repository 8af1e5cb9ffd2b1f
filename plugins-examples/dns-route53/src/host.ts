import { setTimeout as sleep } from 'node:timers/promises';
import {
  absoluteDnsName,
  messageOf,
  quoteTxt,
  relativeDnsName,
  unquoteTxt,
  type DnsRecordSet,
  type DnsRecordSetHost,
  type Logger,
} from 'tsddy/sdk';
import { route53Api } from './api.ts';
import type { Settings } from './config.ts';

interface RecordSetXml {
  readonly Name: string;
  readonly Type: string;
  readonly TTL?: string;
  /** An alias has none. */
  readonly ResourceRecords?: { ResourceRecord?: { Value: string }[] };
}

interface Page {
  readonly ResourceRecordSets: { ResourceRecordSet?: RecordSetXml[] };
  readonly NextRecordName?: string;
  readonly NextRecordType?: string;
  readonly NextRecordIdentifier?: string;
}

interface Zones {
  readonly HostedZones: {
    HostedZone?: { Id: string; Name: string; Config?: { PrivateZone: string } }[];
  };
}

interface Change {
  readonly ChangeInfo: { Id: string; Status: string };
}

interface Found extends DnsRecordSet {
  readonly zoneId: string;
  /** A removal must repeat the set exactly. */
  readonly xml?: RecordSetXml;
}

const XMLNS = 'https://route53.amazonaws.com/doc/2013-04-01/';

function fromXml({ Name, Type, TTL, ResourceRecords }: RecordSetXml, zone: string): DnsRecordSet {
  const values = ResourceRecords?.ResourceRecord?.map(({ Value }) => Value) ?? [];
  const data = Type === 'TXT' ? values.map((each) => unquoteTxt(each, 8)) : values;
  // Names are escaped as texts are: `*` arrives as `\052`.
  const name = relativeDnsName(unquoteTxt(`"${Name}"`, 8), zone);
  return { name, type: Type, data, ttl: TTL ? Number(TTL) : undefined };
}

function toXml({ name, type, data, ttl = 300 }: DnsRecordSet, zone: string): RecordSetXml {
  const ResourceRecord = data.map((each) => ({ Value: type === 'TXT' ? quoteTxt(each, 8) : each }));
  return {
    Name: `${absoluteDnsName(name, zone)}.`,
    Type: type,
    TTL: String(ttl),
    ResourceRecords: { ResourceRecord },
  };
}

/** The hosted zones of an AWS account. */
export function route53Host(settings: Settings, log: Logger): DnsRecordSetHost<Found> {
  const call = route53Api(settings);

  async function zoneIdOf(zone: string, signal?: AbortSignal): Promise<string> {
    let id = settings.zoneId;
    if (!id) {
      const { HostedZones } = await call<Zones>(
        `/hostedzonesbyname?dnsname=${encodeURIComponent(zone)}.`,
        signal,
      );
      const named = HostedZones.HostedZone?.filter(({ Name }) => Name === `${zone}.`) ?? [];
      id = (named.find(({ Config }) => Config?.PrivateZone !== 'true') ?? named[0])?.Id;
    }
    if (!id) throw new Error(`Route 53: the credentials cannot see the zone ${zone}`);
    return id.replace('/hostedzone/', '');
  }

  function page(zoneId: string, from: Record<string, string | undefined>, signal?: AbortSignal) {
    const query = Object.entries(from).flatMap(([key, value]) =>
      value ? `${key}=${encodeURIComponent(value)}` : [],
    );
    return call<Page>(`/hostedzone/${zoneId}/rrset?${query.join('&')}`, signal);
  }

  async function waitForSync({ ChangeInfo }: Change, signal?: AbortSignal): Promise<void> {
    const end = Date.now() + settings.longestWait;
    for (
      let status = ChangeInfo.Status, pause = 250;
      status !== 'INSYNC';
      pause = Math.min(pause * 2, 5000)
    ) {
      if (Date.now() > end)
        throw new Error('Route 53: the change is not in sync within route53_max_wait');
      await sleep(pause, undefined, { signal });
      status = (await call<Change>(ChangeInfo.Id, signal)).ChangeInfo.Status;
    }
  }

  return {
    async list(zone, { signal }) {
      const zoneId = await zoneIdOf(zone, signal);
      const sets: RecordSetXml[] = [];
      let last: Page | undefined;
      do {
        const from = {
          name: last?.NextRecordName,
          type: last?.NextRecordType,
          identifier: last?.NextRecordIdentifier,
        };
        last = await page(zoneId, from, signal);
        sets.push(...(last.ResourceRecordSets.ResourceRecordSet ?? []));
      } while (last.NextRecordName);
      return sets.map((xml) => fromXml(xml, zone));
    },
    async read(zone, name, type, { signal }) {
      const zoneId = await zoneIdOf(zone, signal);
      const from = {
        name: `${absoluteDnsName(name, zone).replace('*', '\\052')}.`,
        type,
        maxitems: '1',
      };
      const xml = (await page(zoneId, from, signal)).ResourceRecordSets.ResourceRecordSet?.[0];
      const first = xml && fromXml(xml, zone);
      // Where the set does not exist, the listing begins with the one after it.
      const exists = first?.name === name && first.type === type;
      return exists ? { ...first, zoneId, xml } : { name, type, data: [], zoneId };
    },
    async write(zone, wanted, found, { signal }) {
      const Change =
        wanted.data.length > 0
          ? { Action: 'UPSERT', ResourceRecordSet: toXml(wanted, zone) }
          : { Action: 'DELETE', ResourceRecordSet: found.xml };
      const change = await call<Change>(`/hostedzone/${found.zoneId}/rrset`, signal, {
        ChangeResourceRecordSetsRequest: { '@_xmlns': XMLNS, ChangeBatch: { Changes: { Change } } },
      }).catch((error: unknown) => {
        // A removal was repeated after its answer was lost, or another server was quicker.
        const isGone =
          Change.Action === 'DELETE' && /InvalidChangeBatch.*not found/.test(messageOf(error));
        if (!isGone) throw error;
      });
      if (!change) return;
      if (settings.logsChanges) {
        log.debug('changed a record set', {
          zone,
          name: wanted.name,
          type: wanted.type,
          change: change.ChangeInfo.Id,
        });
      }
      const isRemoval =
        wanted.ttl === found.ttl && wanted.data.every((each) => found.data.includes(each));
      if (settings.waitsForSync && (!isRemoval || settings.waitsAfterRemoval))
        await waitForSync(change, signal);
    },
  };
}
