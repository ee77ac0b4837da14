"""Operators and elementwise functions, on numbers and vectors alike."""

import math
import operator
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from vtools.jit import primitives
from vtools.jit.compiler.values import (
    BIT,
    BOOL,
    FLOAT,
    INT,
    INT32,
    OPERATIONS,
    WORD,
    Pointer,
    Value,
    Vector,
    intrinsic,
    literal,
    machine_type,
    operation,
    require,
    word,
)

_MASK, _INT64, _FLOAT64 = np.dtype(bool), np.dtype(np.int64), np.dtype(np.float64)
_SCALARS = {"b": BOOL, "i": INT, "u": INT, "f": FLOAT}


def dtype_of(value: Value) -> np.dtype[Any]:
    """Return the type of a number, or of a vector's lanes."""
    if isinstance(value.type, Vector):
        return value.type.element
    for kind, dtype in (types.Boolean, _MASK), (types.Integer, _INT64), (types.Float, _FLOAT64):
        if isinstance(value.type, kind):
            return dtype
    require(False, f"expected a number or a vector, not {value.type}")
    raise AssertionError


def convert(b: ir.IRBuilder, value: Any, source: np.dtype[Any], target: np.dtype[Any]) -> Any:
    """Convert an LLVM number or vector as C would."""
    new = machine_type(target)
    if isinstance(value.type, ir.VectorType):
        new = ir.VectorType(new, value.type.count)
    if new == value.type:
        return value
    if target.kind == "b":
        compare = b.fcmp_unordered if source.kind == "f" else b.icmp_unsigned
        return compare("!=", value, ir.Constant(value.type, None))
    wider = source.kind == "b" or target.itemsize > source.itemsize
    if source.kind == "f":
        floats = b.fpext if wider else b.fptrunc
        return {"f": floats, "i": b.fptosi, "u": b.fptoui}[target.kind](value, new)
    if target.kind == "f":
        return (b.sitofp if source.kind == "i" else b.uitofp)(value, new)
    return (b.trunc if not wider else b.sext if source.kind == "i" else b.zext)(value, new)


def widened(b: ir.IRBuilder, stored: Any, dtype: np.dtype[Any]) -> Value:
    """Return a stored number as the int, float or bool that kernels compute with."""
    target = {"b": _MASK, "f": _FLOAT64}.get(dtype.kind, _INT64)
    return Value(_SCALARS[dtype.kind], convert(b, stored, dtype, target))


def narrowed(b: ir.IRBuilder, number: Value, dtype: np.dtype[Any]) -> Any:
    """Return a number in the type that it is stored in."""
    require(not isinstance(number.type, Vector), f"expected a number, not {number.type}")
    source = dtype_of(number)
    require(source.kind != "f" or dtype.kind == "f", "a float needs int() to become an int")
    return convert(b, number.ir, source, dtype)


def as_int(b: ir.IRBuilder, number: Value) -> Any:
    return narrowed(b, number, _INT64)


def broadcast(b: ir.IRBuilder, value: Value, vector: Vector) -> Value:
    if isinstance(value.type, Vector):
        require(value.type == vector, f"vectors differ: {value.type} and {vector}")
        return value
    empty = ir.Constant(vector.machine, ir.Undefined)
    first = b.insert_element(empty, narrowed(b, value, vector.element), ir.Constant(INT32, 0))
    zeros = ir.Constant(ir.VectorType(INT32, vector.count), [0] * vector.count)
    return Value(vector, b.shuffle_vector(first, empty, zeros))


def _common(b: ir.IRBuilder, x: Value, y: Value, least: np.dtype[Any] = _INT64) -> list[Value]:
    """Bring two operands to one type; numbers to no less than `least`."""
    for value in x, y:
        if isinstance(value.type, Vector):
            return [broadcast(b, x, value.type), broadcast(b, y, value.type)]
    dtype = np.result_type(dtype_of(x), dtype_of(y), least)
    return [Value(_SCALARS[dtype.kind], narrowed(b, value, dtype)) for value in (x, y)]


# The LLVM instruction for signed, unsigned and floating-point operands.
_BINARY = {
    operator.add: ("add", "add", "fadd"),
    operator.sub: ("sub", "sub", "fsub"),
    operator.mul: ("mul", "mul", "fmul"),
    operator.truediv: (None, None, "fdiv"),
    operator.lshift: ("shl", "shl", None),
    operator.rshift: ("ashr", "lshr", None),
    operator.and_: ("and_", "and_", None),
    operator.or_: ("or_", "or_", None),
    operator.xor: ("xor", "xor", None),
}
_LOGICAL = (operator.and_, operator.or_, operator.xor)


def _are_constants(*values: Value) -> bool:
    return all(isinstance(value.type, types.IntegerLiteral) for value in values)


def binary(op: Any, b: ir.IRBuilder, x: Value, y: Value) -> Value:
    if isinstance(x.type, Pointer):
        require(op in (operator.add, operator.sub), "a pointer can only be added to")
        count = y if op is operator.add else _negate(b, y)
        return OPERATIONS["advance"](b, x, count)
    if op is not operator.truediv and _are_constants(x, y):
        return literal(op(x.constant, y.constant))
    least = _MASK if op in _LOGICAL else _FLOAT64 if op is operator.truediv else _INT64
    x, y = _common(b, x, y, least)
    instruction = _BINARY[op][{"i": 0, "f": 2}.get(dtype_of(x).kind, 1)]
    require(instruction is not None, f"{x.type} has no {op.__name__}")
    return Value(x.type, getattr(b, str(instruction))(x.ir, y.ir))


def compare(symbol: str, b: ir.IRBuilder, x: Value, y: Value) -> Value:
    x, y = _common(b, x, y)
    kind = dtype_of(x).kind
    emit = {"i": b.icmp_signed, "f": b.fcmp_ordered}.get(kind, b.icmp_unsigned)
    result = Vector(_MASK, x.type.count) if isinstance(x.type, Vector) else BOOL
    return Value(result, emit(symbol, x.ir, y.ir))


for _op in _BINARY:
    OPERATIONS[_op] = partial(binary, _op)
for _name, _symbol in zip(
    ("lt", "le", "gt", "ge", "eq", "ne"), ("<", "<=", ">", ">=", "==", "!="), strict=True
):
    OPERATIONS[getattr(operator, _name)] = partial(compare, _symbol)


@operation(operator.floordiv)
def _floor_divide(b: ir.IRBuilder, x: Value, y: Value) -> Value:
    """Round down, as Python does. Dividing by zero divides by one, so it cannot trap."""
    if _are_constants(x, y):
        return literal(x.constant // y.constant)
    top, bottom = as_int(b, x), as_int(b, y)
    if _are_constants(y) and y.constant > 0 and y.constant.bit_count() == 1:
        return Value(INT, b.ashr(top, word(y.constant.bit_length() - 1)))
    bottom = b.select(b.icmp_signed("==", bottom, word(0)), word(1), bottom)
    rest = b.srem(top, bottom)
    inexact = b.icmp_signed("!=", rest, word(0))
    too_high = b.and_(inexact, b.icmp_signed("<", b.xor(rest, bottom), word(0)))
    return Value(INT, b.sub(b.sdiv(top, bottom), b.zext(too_high, WORD)))


@operation(operator.mod)
def _modulo(b: ir.IRBuilder, x: Value, y: Value) -> Value:
    return binary(operator.sub, b, x, binary(operator.mul, b, _floor_divide(b, x, y), y))


for _op in (*_BINARY, operator.floordiv, operator.mod):  # x += y is x = x + y
    OPERATIONS[getattr(operator, "i" + _op.__name__.rstrip("_"))] = OPERATIONS[_op]


@operation(operator.neg)
def _negate(b: ir.IRBuilder, x: Value) -> Value:
    return binary(operator.sub, b, literal(0), x)


@operation(operator.invert)
def _invert(b: ir.IRBuilder, x: Value) -> Value:
    return binary(operator.xor, b, x, literal(-1))


@operation(bool)
def _truth(b: ir.IRBuilder, x: Value) -> Value:
    return Value(
        BOOL, narrowed(b, x, _MASK) if x.type != FLOAT else compare("!=", b, x, literal(0)).ir
    )


@operation(operator.not_)
def _not(b: ir.IRBuilder, x: Value) -> Value:
    return Value(BOOL, b.not_(_truth(b, x).ir))


@operation(int)
def _int(b: ir.IRBuilder, x: Value) -> Value:
    return Value(INT, convert(b, x.ir, dtype_of(x), _INT64))


@operation(float)
def _float(b: ir.IRBuilder, x: Value) -> Value:
    return Value(FLOAT, narrowed(b, x, _FLOAT64))


def _extreme(name: str, b: ir.IRBuilder, first: Value, *others: Value) -> Value:
    for other in others:
        if _are_constants(first, other):
            first = literal({"min": min, "max": max}[name](first.constant, other.constant))
            continue
        x, y = _common(b, first, other)
        kind = dtype_of(x).kind
        if kind == "f":
            first = _select(b, compare("<" if name == "min" else ">", b, x, y), x, y)
        else:
            signed = "s" if kind == "i" else "u"
            first = Value(x.type, intrinsic(b, signed + name, x.ir.type, x.ir, y.ir))
    return first


OPERATIONS[min] = partial(_extreme, "min")
OPERATIONS[max] = partial(_extreme, "max")


@operation(primitives.clip)
def clip(b: ir.IRBuilder, x: Value, low: Value, high: Value) -> Value:
    return _extreme("min", b, _extreme("max", b, x, low), high)


@operation(abs)
def absolute(b: ir.IRBuilder, x: Value) -> Value:
    x, _ = _common(b, x, x)
    require(dtype_of(x).kind in "if", "abs needs signed lanes")
    if dtype_of(x).kind == "f":
        return Value(x.type, intrinsic(b, "fabs", x.ir.type, x.ir))
    return Value(x.type, intrinsic(b, "abs", x.ir.type, x.ir, ir.Constant(BIT, 0)))


@operation(primitives.select)
def _select(b: ir.IRBuilder, condition: Value, x: Value, y: Value) -> Value:
    if not isinstance(condition.type, Vector):
        condition = _truth(b, condition)
    if x.type != y.type or isinstance(x.type, types.Literal):
        x, y = _common(b, x, y, _MASK)
    return Value(x.type, b.select(condition.ir, x.ir, y.ir))


def _float_function(name: str, b: ir.IRBuilder, *arguments: Value) -> Value:
    floats = [x if isinstance(x.type, Vector) else _float(b, x) for x in arguments]
    first = floats[0]
    return Value(first.type, intrinsic(b, name, first.ir.type, *(x.ir for x in floats)))


def _rounding(name: str, b: ir.IRBuilder, x: Value) -> Value:
    rounded = _float_function(name, b, x)
    return rounded if isinstance(x.type, Vector) else _int(b, rounded)


for _name in "sqrt", "exp", "log", "log2", "log10", "pow":
    OPERATIONS[getattr(math, _name)] = partial(_float_function, _name)
OPERATIONS[math.floor] = partial(_rounding, "floor")
OPERATIONS[math.ceil] = partial(_rounding, "ceil")
OPERATIONS[round] = partial(_rounding, "rint")


@operation("bit_length")
def _bit_length(b: ir.IRBuilder, x: Value) -> Value:
    """As Python's, for a number that is not negative."""
    return Value(INT, b.sub(word(64), intrinsic(b, "ctlz", WORD, x.ir, ir.Constant(BIT, 0))))


@operation("bit_count")
def _bit_count(b: ir.IRBuilder, x: Value) -> Value:
    return Value(INT, intrinsic(b, "ctpop", WORD, x.ir))


@operation(primitives.trailing_zeros)
def _trailing_zeros(b: ir.IRBuilder, x: Value) -> Value:
    return Value(INT, intrinsic(b, "cttz", WORD, x.ir, ir.Constant(BIT, 0)))
