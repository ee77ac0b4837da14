"""Records that Python and kernels share. A kernel always holds one by reference."""

from __future__ import annotations

import inspect
import struct as packing
from typing import Any, ClassVar, NamedTuple, Self, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

from vtools.jit.memory import Ptr


class _Array(NamedTuple):
    shape: tuple[int, ...]


_REFERENCE = object()


def array(*shape: int) -> Any:
    """Declare a `Ptr[T]` field as an array that lies inside the struct."""
    return _Array(shape)


def reference() -> Any:
    """Declare a struct-typed field as a link to a struct that lies elsewhere."""
    return _REFERENCE


def is_struct(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Struct)


def dtype_of(element: Any) -> np.dtype[Any]:
    """Return how a number or a struct is stored."""
    dtype: np.dtype[Any] = element.dtype if is_struct(element) else np.dtype(element)
    return dtype


class Member:
    """One member: a `value`, an `array`, a `pointer` or a `reference`, of `element`."""

    def __init__(self, name: str, annotation: Any, declaration: Any) -> None:
        self.name = name
        self.shape: tuple[int, ...] = ()
        if get_origin(annotation) is not Ptr:
            self.element = annotation
            self.kind = "reference" if declaration is _REFERENCE else "value"
        elif isinstance(declaration, _Array):
            self.element, self.kind = get_args(annotation)[0], "array"
            self.shape = declaration.shape
        else:
            self.element, self.kind = get_args(annotation)[0], "pointer"
        self._nested = is_struct(self.element)
        self._element_dtype = dtype_of(self.element)

    @property
    def storage(self) -> tuple[str, Any, tuple[int, ...]]:
        if self.kind == "pointer":
            return self.name, np.uintp, (3,)  # address, start, end
        if self.kind == "reference":
            return self.name, np.uintp, ()
        return self.name, self._element_dtype, self.shape

    def place(self, dtype: np.dtype[np.void]) -> None:
        """Learn where the field lies. Numbers and addresses then bypass numpy, which is slower."""
        assert dtype.fields is not None
        storage, self._offset = dtype[self.name], int(dtype.fields[self.name][1])
        direct = self.kind != "array" and storage.base.kind != "V"
        code = {"pointer": "3P", "reference": "P"}.get(self.kind, storage.char)
        self._packer = packing.Struct(code) if direct else None

    def __get__(self, struct: Struct | None, owner: type) -> Any:
        if struct is None:
            return self
        if self.name in struct.held:
            return struct.held[self.name]
        if self._packer:
            return self._packer.unpack_from(struct.memory, self._offset)[0]
        stored = struct.record[self.name]
        if not self._nested:
            return stored[0]
        parts = [self.element.over(part) for part in stored.reshape(-1, 1)]
        struct.held[self.name] = parts[0] if self.kind == "value" else parts
        return struct.held[self.name]

    def __set__(self, struct: Struct, value: Any) -> None:
        if self._packer is None:
            struct.record[self.name] = value
        elif self.kind == "value":
            self._packer.pack_into(struct.memory, self._offset, value)
        elif self.kind == "reference":
            struct.held[self.name] = value
            self._packer.pack_into(struct.memory, self._offset, value.address)
        elif value.dtype == self._element_dtype:
            struct.held[self.name] = value
            self._packer.pack_into(
                struct.memory, self._offset, value.address, value.start, value.end
            )
        else:
            raise TypeError(f"{self.name} cannot point to {value.dtype}")


class Struct:
    """Subclass this and annotate the fields. A new instance is all zeros.

    `dtype` makes numpy arrays of the struct, which kernels take as `Ptr[TheStruct]`.
    """

    dtype: ClassVar[np.dtype[np.void]]
    fields: ClassVar[dict[str, Member]]

    def __init_subclass__(cls) -> None:
        cls.fields = {
            name: Member(name, annotation, vars(cls).get(name))
            for name, annotation in inspect.get_annotations(cls, eval_str=True).items()
        }
        for name, field in cls.fields.items():
            if name in ("address", "dtype", "fields", "held", "memory", "record", "over", "view"):
                raise TypeError(f"a struct's field cannot be called {name}")
            setattr(cls, name, field)
        cls.dtype = np.dtype([field.storage for field in cls.fields.values()], align=True)
        for field in cls.fields.values():
            field.place(cls.dtype)

    def __init__(self, **values: Any) -> None:
        self._attach(np.zeros(1, self.dtype))
        for name, value in values.items():
            self.fields[name].__set__(self, value)

    def _attach(self, record: NDArray[np.void]) -> None:
        self.record = record
        self.memory = record.view(np.uint8).data
        self.address: int = record.ctypes.data
        self.held: dict[str, Any] = {}  # keeps alive what the fields point to

    @classmethod
    def over(cls, record: NDArray[np.void]) -> Self:
        """View an array of one element of `dtype` as a struct."""
        struct = cls.__new__(cls)
        struct._attach(record)
        return struct

    def view(self, name: str) -> NDArray[Any]:
        """Return an array field as a numpy array."""
        field: NDArray[Any] = self.record[name][0]
        return field
