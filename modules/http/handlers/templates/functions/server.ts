// Functions that ask the server or its plugins.
import { HttpError, placeholderText, type TemplateFunction } from '../../../../../sdk/index.ts';
import {
  anything,
  fixed,
  integer,
  ofText,
  text,
  variadic,
  type Callable,
} from '../values/callable.ts';
import { fromPlain, toPlain } from '../values/plain.ts';
import type { Page, PageFunctions } from './page.ts';

export const pluginFunction =
  ({ rendering }: Page, body: TemplateFunction): Callable =>
  (args) =>
    // A function that returns nothing is called for its effect.
    fromPlain(
      rendering.once(() => body(rendering.job, ...args.map((each) => toPlain(each)))) ?? '',
    );

const placeholderOf = ({ rendering }: Page, name: string) =>
  rendering.once(() => placeholderText(rendering.job.placeholder(name)));

const placeholder = (page: Page) => ofText((name) => placeholderOf(page, name));

export const server: PageFunctions = {
  placeholder,
  ph: placeholder,
  env: (page) => ofText((name) => placeholderOf(page, `env.${name}`)),
  expandenv: (page) =>
    ofText((value) =>
      value.replace(/\$(?:(\w+)|\{(\w*)\})/g, (_, bare, braced) =>
        placeholderOf(page, `env.${bare ?? braced}`),
      ),
    ),
  httpError: () =>
    fixed([integer], (status) => {
      throw new HttpError(status);
    }),
  maybe: (page) =>
    variadic([text], anything, (name, args) => {
      const body = page.rendering.job.functions.get(name);
      return body ? pluginFunction(page, body)(args) : '';
    }),
};
