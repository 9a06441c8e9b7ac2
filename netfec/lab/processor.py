"""The processor time that the ends of a simulated transfer spend, without the simulator's own."""

import time
from collections.abc import Callable, Iterable
from typing import ParamSpec, TypeVar

from netfec.lab.network import Host

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class ProcessorMeter:
    def __init__(self, hosts: Iterable[Host]) -> None:
        self.seconds = 0.0
        for host in hosts:
            for method in ("receive", "transmit"):
                setattr(host, method, self._timed(getattr(host, method)))

    def _timed(self, work: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        def timed(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
            began = time.thread_time()
            result = work(*arguments, **keywords)
            self.seconds += time.thread_time() - began
            return result

        return timed
