import type { parse } from '@bufbuild/cel';

export type Expr = ReturnType<typeof parse>['expr'];
export type Call = Extract<Expr['exprKind'], { case: 'callExpr' }>['value'];

/** The expressions that stand directly in one. */
export function childrenOf({ exprKind: kind }: Expr): Expr[] {
  const present = (...all: (Expr | undefined)[]) => all.filter((each) => each !== undefined);
  switch (kind.case) {
    case 'callExpr':
      return present(kind.value.target, ...kind.value.args);
    case 'selectExpr':
      return present(kind.value.operand);
    case 'listExpr':
      return kind.value.elements;
    case 'structExpr':
      return kind.value.entries.flatMap(({ keyKind, value }) =>
        present(keyKind.case === 'mapKey' ? keyKind.value : undefined, value),
      );
    case 'comprehensionExpr': {
      const { iterRange, accuInit, loopCondition, loopStep, result } = kind.value;
      return present(iterRange, accuInit, loopCondition, loopStep, result);
    }
    default:
      return [];
  }
}

/** The name that an expression is, if it is nothing else. */
export const nameOf = (expr: Expr | undefined): string | undefined =>
  expr?.exprKind.case === 'identExpr' ? expr.exprKind.value.name : undefined;

/** The value of a literal, such as a string. */
export const constantOf = (expr: Expr | undefined): unknown =>
  expr?.exprKind.case === 'constExpr' ? expr.exprKind.value.constantKind.value : undefined;
