"""NumPy array types, and an exact JSON form for arrays inside models."""

import base64
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

Floats = NDArray[np.float64]
Phasors = NDArray[np.complex128]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def _unpack(value: Any) -> Floats:
    if isinstance(value, dict):
        data = np.frombuffer(base64.b64decode(value["float64"]), dtype="<f8")
        return data.reshape(value["shape"])
    return np.asarray(value, dtype=np.float64)


def _pack(array: Floats) -> dict[str, Any]:
    return {"shape": array.shape, "float64": base64.b64encode(array.astype("<f8").data.tobytes())}


Packed = Annotated[Floats, PlainValidator(_unpack), PlainSerializer(_pack, when_used="json")]
PackedIndices = Annotated[
    Indices,
    PlainValidator(lambda value: np.asarray(value, dtype=np.intp)),
    PlainSerializer(lambda array: array.tolist(), when_used="json"),
]
