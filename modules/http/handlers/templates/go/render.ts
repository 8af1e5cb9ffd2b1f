import { contextOf } from '../context.ts';
import { defineRenderer } from '../renderer.ts';
import { execute } from './execute.ts';

export const render = defineRenderer(import.meta.url, 'a Go template', (rendering) => {
  const { name, source } = rendering.job;
  return execute(rendering, { name, text: source }, contextOf(rendering, []));
});
