// CEL's math extension, which the library lacks.
import { celFunc, CelScalar, celUint, listType, type CelFunc, type CelList } from '@bufbuild/cel';
import { compare } from './ordering.ts';

const { BOOL, DOUBLE, DYN, INT, UINT } = CelScalar;

const signed = (value: bigint) => BigInt.asIntN(64, value);
const unsigned = (value: bigint) => BigInt.asUintN(64, value);

const extreme = (direction: number) => (values: CelList) => {
  if (values.size === 0) throw new Error('there are no values to choose from');
  return [...values].reduce((best, each) => (compare(each, best) === direction ? each : best));
};

function shift(value: bigint, distance: bigint, direction: bigint): bigint {
  if (distance < 0) throw new Error('bits cannot be shifted by a negative distance');
  return distance > 63 ? 0n : unsigned(value) << (distance * direction);
}

function absolute(value: bigint): bigint {
  if (value < 0 && signed(-value) < 0) throw new Error('integer overflow');
  return value < 0 ? -value : value;
}

const ROUNDING = {
  ceil: Math.ceil,
  floor: Math.floor,
  round: (value: number) => Math.sign(value) * Math.round(Math.abs(value)),
  trunc: Math.trunc,
};

const TESTS = {
  isFinite: Number.isFinite,
  isInf: (value: number) => Math.abs(value) === Infinity,
  isNaN: Number.isNaN,
};

const BITWISE = {
  bitAnd: (a: bigint, b: bigint) => a & b,
  bitOr: (a: bigint, b: bigint) => a | b,
  bitXor: (a: bigint, b: bigint) => a ^ b,
};

const SHIFTS = { bitShiftLeft: 1n, bitShiftRight: -1n };

export const math: CelFunc[] = [
  celFunc('math.greatest', [listType(DYN)], DYN, extreme(1)),
  celFunc('math.least', [listType(DYN)], DYN, extreme(-1)),
  celFunc('math.abs', [DOUBLE], DOUBLE, Math.abs),
  celFunc('math.abs', [INT], INT, absolute),
  celFunc('math.abs', [UINT], UINT, (value) => value),
  celFunc('math.sign', [DOUBLE], DOUBLE, Math.sign),
  celFunc('math.sign', [INT], INT, (value) => BigInt(Math.sign(Number(value)))),
  celFunc('math.sign', [UINT], UINT, ({ value }) => celUint(value > 0 ? 1n : 0n)),
  celFunc('math.sqrt', [DOUBLE], DOUBLE, Math.sqrt),
  celFunc('math.sqrt', [INT], DOUBLE, (value) => Math.sqrt(Number(value))),
  celFunc('math.sqrt', [UINT], DOUBLE, ({ value }) => Math.sqrt(Number(value))),
  celFunc('math.bitNot', [INT], INT, (value) => ~value),
  celFunc('math.bitNot', [UINT], UINT, ({ value }) => celUint(unsigned(~value))),
  ...Object.entries(ROUNDING).map(([name, fn]) => celFunc(`math.${name}`, [DOUBLE], DOUBLE, fn)),
  ...Object.entries(TESTS).map(([name, test]) => celFunc(`math.${name}`, [DOUBLE], BOOL, test)),
  ...Object.entries(BITWISE).flatMap(([name, combine]) => [
    celFunc(`math.${name}`, [INT, INT], INT, combine),
    celFunc(`math.${name}`, [UINT, UINT], UINT, (a, b) => celUint(combine(a.value, b.value))),
  ]),
  ...Object.entries(SHIFTS).flatMap(([name, direction]) => [
    celFunc(`math.${name}`, [INT, INT], INT, (value, by) => signed(shift(value, by, direction))),
    celFunc(`math.${name}`, [UINT, INT], UINT, ({ value }, by) =>
      celUint(unsigned(shift(value, by, direction))),
    ),
  ]),
];
