import { definePlugin } from '../../sdk/index.ts';
import endpoint from './endpoint.ts';
import handler from './handler.ts';
import openTelemetry from './opentelemetry/apps.ts';

/** Prometheus metrics, and OpenTelemetry. */
export default definePlugin({ modules: [endpoint, handler, ...openTelemetry] });
