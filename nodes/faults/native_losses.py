"""One fault's losses among many messages as a single loop in machine code, where NumPy takes a dozen passes."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..base.compiler import compiled
from ..base.numerics import Array, Mask, Value
from .draws import GOLDEN, MIXER, Below

_MIXING = "".join(
    f"""
  %shifted{step} = lshr i64 %bits{step}, {shift}
  %mixed{step} = xor i64 %bits{step}, %shifted{step}
  %bits{step + 1} = mul i64 %mixed{step}, {factor or 1}"""
    for step, (shift, factor) in enumerate(MIXER)
)
_LOOP = f"""
define i64 @main(ptr noalias %keys, ptr noalias %roles, ptr noalias %sent, ptr noalias %held,
                 i64 %offset, i64 %most, i64 %first, i64 %end) {{
start:
  br label %loop
loop:
  %place = phi i64 [%first, %start], [%next, %loop]
  %so_far = phi i64 [0, %start], [%count, %loop]
  %key_at = getelementptr i64, ptr %keys, i64 %place
  %role_at = getelementptr i8, ptr %roles, i64 %place
  %sent_at = getelementptr double, ptr %sent, i64 %place
  %held_at = getelementptr double, ptr %held, i64 %place
  %key = load i64, ptr %key_at
  %role = load i8, ptr %role_at
  %new = load double, ptr %sent_at
  %old = load double, ptr %held_at
  %bits0 = add i64 %key, %offset{_MIXING}
  %draw = lshr i64 %bits{len(MIXER)}, 12
  %below = icmp ult i64 %draw, %most
  %exposed = icmp eq i8 %role, 2
  %unwanted = icmp eq i8 %role, 0
  %lost = and i1 %below, %exposed
  %stays = or i1 %lost, %unwanted
  %kept = select i1 %stays, double %old, double %new
  store double %kept, ptr %held_at
  %one = zext i1 %lost to i64
  %count = add i64 %so_far, %one
  %next = add i64 %place, 1
  %more = icmp ult i64 %next, %end
  br i1 %more, label %loop, label %done
done:
  ret i64 %count
}}"""


@cache
def _loop() -> Callable[..., int]:
    signature: Any = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 4, *[ctypes.c_uint64] * 4)
    return compiled(_LOOP, signature, effort=2)


class NativeLosses:
    """A message's role is 0 if nobody wants it, 1 if the fault spares it, and else 2."""

    def __init__(self, draws: Below, relevant: Mask, selected: Value, held: Array) -> None:
        if not held.flags.c_contiguous:
            raise ValueError("the held values must be one block")
        keys = np.array(np.broadcast_to(draws.keys, held.shape), order="C")
        roles = np.array(relevant, dtype=np.uint8, order="C")
        roles += relevant & selected
        self._sent = np.empty(held.shape)
        self._arrays = keys, roles, self._sent, held
        self._addresses = [own.ctypes.data for own in self._arrays]
        # A stack's trials may each have a probability of their own.
        mosts = [int(most) >> 12 for most in np.ravel(draws.most)]
        length = held.size // len(mosts)
        self._parts = [(most, place * length, (place + 1) * length) for place, most in enumerate(mosts)]
        self._loop = _loop()

    def hold(self, slot: int, sent: Array) -> int:
        """Copy what arrives to the held values, and return how many were lost."""
        self._sent[...] = sent
        offset = (slot + 1) * int(GOLDEN) % 2**64
        return sum(self._loop(*self._addresses, offset, *part) for part in self._parts)
