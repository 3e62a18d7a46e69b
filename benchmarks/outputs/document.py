"""The keys and values in a saved file, read without the package's loader."""

import io
import pickle
from typing import Any

import numpy as np


class CallReader(pickle.Unpickler):
    """Reads a pickle, and returns the calls that it asks for without making them."""

    def find_class(self, module: str, name: str) -> Any:
        return lambda *arguments: {f"{module}.{name}": list(arguments)}


def saved_document(file: bytes) -> Any:
    """Return the plain data that a saved file passes to the package's ``restore``."""
    return decode_arrays(CallReader(io.BytesIO(file)).load())


def decode_arrays(data: Any) -> Any:
    """Turn a document's bytes into arrays, and sort its keys, whose order is free."""
    if isinstance(data, list):
        return [decode_arrays(item) for item in data]
    if not isinstance(data, dict):
        return data
    if data.get("is") == "array" and isinstance(data["data"], bytes):
        return np.frombuffer(data["data"], data["dtype"]).reshape(data["shape"])
    if data.get("is") == "object":
        # A user's object is saved as a pickle, whose bytes vary between runs.
        return sorted(data)
    if data.get("is") == "dict":
        items = {repr(key): value for key, value in data["items"]}
        return {"dict": decode_arrays(items)}
    return {key: decode_arrays(data[key]) for key in sorted(data)}
