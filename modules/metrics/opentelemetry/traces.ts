// The way of a span: each thread makes and encodes its own in batches, and the main thread queues
// the batches and sends them. Nothing is registered with OpenTelemetry's global API.
import type { TextMapPropagator } from '@opentelemetry/api';
import { CompositePropagator, W3CTraceContextPropagator } from '@opentelemetry/core';
import { JsonTraceSerializer, ProtobufTraceSerializer } from '@opentelemetry/otlp-transformer';
import { B3InjectEncoding, B3Propagator } from '@opentelemetry/propagator-b3';
import {
  AlwaysOffSampler,
  AlwaysOnSampler,
  ParentBasedSampler,
  TraceIdRatioBasedSampler,
  TracerProvider,
  type ReadableSpan,
  type Sampler,
  type SpanProcessor,
} from '@opentelemetry/sdk-trace';
import type { Context } from '../../../sdk/index.ts';
import { environmentOf, type Environment } from './environment.ts';
import { destinationOf, Exporter, type Destination } from './exporter.ts';

/** Collectors commonly refuse requests from 4 MiB on. */
const BATCH_BYTES = 1024 * 1024;
const QUEUE_BYTES = 8 * 1024 * 1024;
/** About what a span or a batch takes in memory, apart from its text. */
const OVERHEAD_BYTES = 1024;
const LONGEST_VALUE = 8192;

interface Batch {
  readonly body: Uint8Array;
  readonly count: number;
}

/** The batches of all threads that wait for the collector. */
class SpanQueue {
  readonly #exporter: Exporter;
  readonly #mostSpans: number;
  readonly #timeout: number;
  readonly #drop: (count: number) => void;
  readonly #batches: Batch[] = [];
  #bytes = 0;
  #spans = 0;
  #sending: Promise<void> | undefined;

  constructor(exporter: Exporter, env: Environment, drop: (count: number) => void) {
    this.#exporter = exporter;
    this.#mostSpans = env.count('BSP_MAX_QUEUE_SIZE') ?? Infinity;
    this.#timeout = env.milliseconds('BSP_EXPORT_TIMEOUT', 30_000);
    this.#drop = drop;
  }

  add(batch: Batch): void {
    if (this.#bytes >= QUEUE_BYTES || this.#spans >= this.#mostSpans) {
      this.#drop(batch.count);
      return this.#exporter.complain(
        'the collector does not keep up, so spans are dropped',
        'overflow',
      );
    }
    this.#batches.push(batch);
    this.#account(batch, 1);
    this.#sending ??= this.#sendAll();
  }

  cleanup(): Promise<void> {
    return this.#exporter.close(this.#sending);
  }

  #account({ body, count }: Batch, sign: 1 | -1): void {
    this.#bytes += sign * (body.buffer.byteLength + OVERHEAD_BYTES);
    this.#spans += sign * count;
  }

  async #sendAll(): Promise<void> {
    for (let batch; (batch = this.#batches.shift());) {
      this.#account(batch, -1);
      this.#drop(await this.#exporter.export(batch.body, batch.count, this.#timeout));
    }
    this.#sending = undefined;
  }
}

/** Gathers the spans of one thread. OpenTelemetry's own batching is not bounded in bytes. */
class Batcher implements SpanProcessor {
  readonly #send: (spans: ReadableSpan[]) => Promise<void>;
  readonly #mostSpans: number;
  readonly #delay: number;
  #spans: ReadableSpan[] = [];
  #bytes = 0;
  #timer: NodeJS.Timeout | undefined;
  #sent: Promise<void> = Promise.resolve();

  constructor(env: Environment, send: (spans: ReadableSpan[]) => Promise<void>) {
    this.#send = send;
    this.#mostSpans = env.count('BSP_MAX_EXPORT_BATCH_SIZE') ?? 512;
    this.#delay = env.milliseconds('BSP_SCHEDULE_DELAY', 5000);
  }

  onStart(): void {}

  onEnd(span: ReadableSpan): void {
    this.#spans.push(span);
    this.#bytes += OVERHEAD_BYTES + span.name.length;
    for (const value of Object.values(span.attributes)) {
      if (typeof value === 'string') this.#bytes += value.length;
    }
    if (this.#spans.length >= this.#mostSpans || this.#bytes >= BATCH_BYTES) void this.forceFlush();
    else this.#timer ??= setTimeout(() => void this.forceFlush(), this.#delay).unref();
  }

  forceFlush(): Promise<void> {
    const spans = this.#spans;
    clearTimeout(this.#timer);
    [this.#spans, this.#bytes, this.#timer] = [[], 0, undefined];
    if (spans.length > 0) this.#sent = this.#send(spans);
    return this.#sent;
  }

  shutdown(): Promise<void> {
    return this.forceFlush();
  }
}

async function batcherFor(ctx: Context, env: Environment, destination: Destination) {
  const serializer = destination.isJson ? JsonTraceSerializer : ProtobufTraceSerializer;
  const help = 'Spans that did not reach the collector.';
  const dropped = ctx.metrics.counter({ name: 'tsddy_spans_dropped_total', help }).with();
  const refusal = (answer: Uint8Array) => {
    const { rejectedSpans = 0, errorMessage } =
      serializer.deserializeResponse(answer).partialSuccess ?? {};
    return { count: Number(rejectedSpans), message: errorMessage };
  };
  const exporter = ctx.thread.isMain && (await Exporter.create(ctx, env, destination, refusal));
  const queue = ctx.singleton('spans', () => {
    if (!exporter) throw new Error('only the main thread exports spans');
    return new SpanQueue(exporter, env, (count) => dropped.add(count));
  });
  return new Batcher(env, async (spans) => {
    try {
      const encoded = serializer.serializeRequest(spans) ?? [];
      // A copy, because the serializer's buffer has room to spare.
      await queue.add({ body: new Uint8Array(encoded), count: spans.length });
    } catch {
      // The main thread is too busy to take more, or the config has ended.
      dropped.add(spans.length);
    }
  });
}

function samplerOf(env: Environment): Sampler {
  const name = env.choice('TRACES_SAMPLER', [
    'parentbased_always_on',
    'parentbased_always_off',
    'parentbased_traceidratio',
    'always_on',
    'always_off',
    'traceidratio',
  ]);
  let root: Sampler = name.endsWith('off') ? new AlwaysOffSampler() : new AlwaysOnSampler();
  if (name.endsWith('ratio')) {
    const given = env.text('TRACES_SAMPLER_ARG') ?? '1';
    const ratio = Number(given);
    if (ratio >= 0 && ratio <= 1) root = new TraceIdRatioBasedSampler(ratio);
    else env.warn('TRACES_SAMPLER_ARG', `"${given}" is not a number from 0 to 1, so 1 is used`);
  }
  return name.startsWith('parentbased') ? new ParentBasedSampler({ root }) : root;
}

function propagatorOf(env: Environment): TextMapPropagator {
  const all = {
    tracecontext: [new W3CTraceContextPropagator()],
    // Nothing is added to it, so its header passes on as it came.
    baggage: [],
    b3: [new B3Propagator()],
    b3multi: [new B3Propagator({ injectEncoding: B3InjectEncoding.MULTI_HEADER })],
    none: [],
  };
  const given = env.several('PROPAGATORS', ['tracecontext', 'baggage', 'b3', 'b3multi', 'none']);
  const names = given?.length ? given : (['tracecontext'] as const);
  const propagators = given?.includes('none')
    ? []
    : names.flatMap((name): TextMapPropagator[] => all[name]);
  return new CompositePropagator({ propagators });
}

/** The tracer and the propagator of one config on one thread; neither, if the SDK is disabled. */
export async function provisionTraces(ctx: Context) {
  const env = environmentOf(ctx);
  if (!env) return {};
  const { version } = ctx.host.build;
  const destination = destinationOf(env, 'traces');
  const batcher = destination && (await batcherFor(ctx, env, destination));
  const limit = (name: string) => env.count([`SPAN_ATTRIBUTE_${name}`, `ATTRIBUTE_${name}`], 0);
  const provider = new TracerProvider({
    resource: env.resource(version),
    sampler: samplerOf(env),
    spanProcessors: batcher ? [batcher] : [],
    spanLimits: {
      attributeCountLimit: limit('COUNT_LIMIT'),
      attributeValueLengthLimit: limit('VALUE_LENGTH_LIMIT') ?? LONGEST_VALUE,
    },
  });
  return {
    tracing: { tracer: provider.getTracer('tsddy', version), propagator: propagatorOf(env) },
    cleanup: () => batcher?.shutdown(),
  };
}
