import { refuse, type Directive } from './syntax/directive.ts';

/** For a large block, what `own` has found. Each of the blocks inside it asks the same. */
const found = new WeakMap<Directive, Map<string, readonly Directive[]>>();
const LARGE_BLOCK = 32;

/** A block, with what it inherits from those around it. */
export class Scope {
  readonly directive: Directive;
  readonly parent: Scope | undefined;

  constructor(directive: Directive, parent?: Scope) {
    this.directive = directive;
    this.parent = parent;
  }

  /** The directives of the block itself. */
  own(...names: string[]): readonly Directive[] {
    const { block = [] } = this.directive;
    const search = () => block.filter(({ name }) => names.includes(name));
    if (block.length < LARGE_BLOCK) return search();
    const known = found.getOrInsertComputed(this.directive, () => new Map());
    return known.getOrInsertComputed(names.join(), search);
  }

  children(name: string): Scope[] {
    return this.own(name).map((directive) => new Scope(directive, this));
  }

  /** The nearest block that has one of these directives. */
  owner(...names: string[]): Scope | undefined {
    return this.own(...names).length > 0 ? this : this.parent?.owner(...names);
  }

  /** Lists are inherited whole: a block that has one such directive has none of its parent's. */
  all(...names: string[]): readonly Directive[] {
    return this.owner(...names)?.own(...names) ?? [];
  }

  one(...names: string[]): Directive | undefined {
    const [first, second] = this.all(...names);
    if (first && second) {
      throw refuse(second, `"${second.name}" repeats "${first.name}" of line ${first.source.line}`);
    }
    return first;
  }

  value(name: string): string | undefined {
    return this.one(name)?.args[0];
  }

  isOn(name: string, byDefault = false): boolean {
    const directive = this.one(name);
    if (!directive) return byDefault;
    const word = directive.args[0]?.toLowerCase();
    if (word !== 'on' && word !== 'off') throw refuse(directive, `"${name}" takes on or off`);
    return word === 'on';
  }
}
