"""Single machine instructions for the kernels, written in portable LLVM IR."""

from typing import Any

from llvmlite import ir
from numba import extending, types

intrinsic: Any = extending.intrinsic  # callers leave out the first parameter, which numba's own types do not say


def _splat(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(values[0].type, len(values)), ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _vector_at(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, vector_type: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), vector_type.as_pointer())


@intrinsic
def popcount(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest set bit of a word that is not 0."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.uint64), build


@intrinsic
def add_lanes(_: Any, sums: Any, offset: Any, lanes: Any) -> Any:
    """Add a tuple of doubles to a C-contiguous array from flat `offset` on, as one vector."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _splat(builder, [builder.extract_value(arguments[2], lane) for lane in range(lanes.count)])
        pointer = _vector_at(context, builder, sums, arguments[0], arguments[1], vector.type)
        builder.store(builder.fadd(builder.load(pointer, align=8), vector), pointer, align=8)

    return types.void(sums, types.int64, lanes), build


@intrinsic
def codes_within(_: Any, codes: Any, offset: Any, first: Any, span: Any) -> Any:
    """One bit for each of the 64 codes from flat `offset` on: whether first <= code <= first + span."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        firsts, spans = (_splat(builder, [value] * 64) for value in arguments[2:])
        loaded = builder.load(_vector_at(context, builder, codes, arguments[0], arguments[1], firsts.type), align=1)
        return builder.bitcast(builder.icmp_unsigned("<=", builder.sub(loaded, firsts), spans), ir.IntType(64))

    return types.uint64(codes, types.int64, types.uint8, types.uint8), build
