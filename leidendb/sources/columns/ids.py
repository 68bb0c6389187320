"""A column of ids or keys as the text that is stored, and what is wrong with some of them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leidendb.sources.columns.column_layout import Layout
from leidendb.sources.columns.float_ids import nulls_among_numbers, without_exponents
from leidendb.sources.columns.values import (
    AN_OBJECT,
    SHEET_ERROR,
    Mask,
    Values,
    as_text,
    byte_range,
    has_byte,
    mask,
    matches,
)
from leidendb.sources.limits import MAX_ID_BYTES

# What stands where an id was lost: a letter to look for first, a pattern, and the cause.
_LOST_IDS = (
    ("\\", r"^\\N$", "is {}, a database's NULL. Fill it in"),
    ("#", rf"^({SHEET_ERROR}|#{{4,}})$", "is {}, a spreadsheet's error. Mend its formula"),
    (
        "+",
        r"^-?\d([.,]\d+[eE]\+\d\d|[eE]\+(1[5-9]|[2-9]\d))$",
        "is {}, a number that a spreadsheet has rounded. Export the ids again as text",
    ),
)


class Fault(NamedTuple):
    bad: Mask
    reason: str  # with {} for the value, if there are values
    values: Values | None = None


def read_ids(
    values: Values, role: str, layout: Layout, exact: bool, optional: bool = False
) -> tuple[Values, list[Fault]]:
    """With their prefix. An id is null if it means "unknown", or if it is blank and `optional`."""
    what = "key" if role == "key" else f"{role[:3]} id"
    faults: list[Fault] = []
    if pa.types.is_floating(values.type):
        written = _from_floats(values, what, faults)
    else:
        written = values if values.type == pa.string() else as_text(values)
    text = written
    if pa.types.is_decimal(values.type):
        text = _from_decimals(values, text)
    elif role in (layout.float_ids or "").split():
        text = pc.replace_substring_regex(text, r"^(-?(?:0|[1-9]\d*))\.0$", r"\1")
    if role in f"{layout.float_ids} {layout.whole_ids}".split():
        text = without_exponents(text)
    if role != "key" and (unknown := [*(layout.null_ids or ()), *[""] * optional]):
        nulls = pa.array(unknown, pa.string())
        text = pc.if_else(pc.or_(pc.is_in(text, nulls), pc.is_in(written, nulls)), None, text)
    faults += _faults(text, what, exact, not exact and role in (layout.numbered or "").split())
    if prefix := layout.prefixes.get(role):
        text = pc.binary_join_element_wise(prefix, text, "")
    return text, faults


def _faults(text: Values, what: str, exact: bool, numbered: bool) -> Iterator[Fault]:
    def or_skip(value: str) -> str:
        return "" if what == "key" else f", leave such edges out with --null-id {value}"

    sizes = np.asarray(pc.binary_length(text).fill_null(1))
    yield Fault(sizes == 0, f"the {what} is empty. Fill it in" + or_skip("''"))
    yield Fault(sizes > MAX_ID_BYTES, f"the {what} is over {MAX_ID_BYTES:,} bytes long. Shorten it")
    least, most = byte_range(text)
    for letter, pattern, cause in () if exact else _LOST_IDS:
        if least <= ord(letter) <= most and has_byte(text, letter):
            way_out = or_skip("'{}'") if letter != "+" else ""
            yield Fault(
                matches(text, pattern), f"the {what} {cause}{way_out}, keep it with --exact-ids", text
            )
    if numbered and most > ord("9"):
        reason = f"the {what} is {{}} among numbers, so it may mean unknown. Fill it in" + or_skip("'{}'")
        yield Fault(nulls_among_numbers(text), f"{reason}, keep it with --exact-ids", text)
    if least == 0:
        reason = "the dst is a list of other things than ids. Flatten it"
        yield Fault(mask(pc.starts_with(text, AN_OBJECT)), reason)
        yield Fault(mask(pc.match_substring(text, "\0")), f"the {what} holds a NUL. Remove it")


def _from_decimals(values: Values, text: Values) -> Values:
    """Arrow writes zero and tiny decimals with an exponent, as in 0E-10."""
    if has_byte(text, "E"):
        text = pa.array(["" if value is None else f"{value:f}" for value in values.to_pylist()], pa.string())
    return pc.replace_substring_regex(text, r"\.0+$", "")


def _from_floats(values: Values, what: str, faults: list[Fault]) -> Values:
    numbers = np.asarray(values)
    exact = np.abs(numbers) < 2.0 ** (np.finfo(numbers.dtype).nmant + 1)
    reason = f"the {what} {{}} is a float too large to have kept its digits. Load ids as integers or text"
    faults.append(Fault(~exact & ~np.isnan(numbers), reason, values))
    integral = exact & (numbers == np.floor(numbers))
    text = as_text(pa.array(np.where(integral, numbers, 0).astype(np.int64)))
    return text if integral.all() else pc.if_else(integral, text, pc.if_else(exact, as_text(values), ""))
